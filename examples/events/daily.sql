SELECT CAST(ts AS DATE) AS ds, r.region, e.context['app'] AS app,
       approx_set(coalesce(CAST(user_id AS VARCHAR), anonymous_id)) AS users,
       approx_set(user_id) FILTER (WHERE event = 'purchase') AS buyers,
       count(*) AS events,
       sum(amount) AS revenue
FROM source e LEFT JOIN regions r USING (country)
WHERE NOT is_bot
GROUP BY ALL
