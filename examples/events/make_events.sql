-- Made-up event logs in events/: 28 days of March 2026 in one file. The files in late/ arrive afterwards.
CREATE VIEW logs AS
SELECT to_timestamp(to_unixtime('2026-03-01') + value * 60) AS ts,
       CASE WHEN person % 3 > 0 THEN person END AS user_id,
       'anon-' || person AS anonymous_id,
       ['us', 'fr', 'jp'][person % 7 % 3 + 1] AS country,
       named_struct('app', ['web', 'ios'][person % 2 + 1], 'version', value / 9000) AS context,
       CASE WHEN value % 20 = 0 THEN 'purchase' ELSE 'view' END AS event,
       CASE WHEN value % 20 = 0 THEN CAST(5 + person % 40 AS DECIMAL(8, 2)) END AS amount,
       value % 97 = 0 AS is_bot,
       value * 37 % 900 AS latency_ms
FROM (SELECT value, value * value % 9973 % (2000 + value / 10) AS person FROM range(33 * 24 * 60));

COPY (SELECT * FROM logs WHERE ts < '2026-03-29') TO 'events/1.parquet';
COPY (SELECT * FROM logs WHERE ts >= '2026-03-29' AND ts < '2026-04-01') TO 'late/2.parquet';
COPY (SELECT * FROM logs WHERE ts >= '2026-04-01') TO 'late/3.parquet';
