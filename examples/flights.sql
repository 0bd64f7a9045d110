-- How many different planes flew out of New York in 2013?
--
--     hll sql --table flights=data/flights.parquet -f examples/flights.sql

-- Reduce 336,776 flights to one sketch for each day and airport, and store them.
COPY (
    SELECT ds, origin, CAST(APPROX_SET(tailnum) AS VARBINARY) AS planes
    FROM flights
    GROUP BY 1, 2
) TO 'daily_planes.parquet'
OPTIONS ('format.dictionary_enabled::planes' false, 'format.statistics_enabled::planes' none);

-- Daily counts cannot be added up, since most planes fly on many days. Their sketches can.
WITH sketched AS (
    SELECT coalesce(origin, 'all') AS airport, CARDINALITY(MERGE(CAST(planes AS HYPERLOGLOG))) AS planes
    FROM 'daily_planes.parquet'
    GROUP BY ROLLUP (origin)
), counted AS (
    SELECT coalesce(origin, 'all') AS airport, count(DISTINCT tailnum) AS exact
    FROM flights
    GROUP BY ROLLUP (origin)
)
SELECT airport, planes, exact, round(100.0 * (planes - exact) / exact, 2) AS error_percent
FROM sketched JOIN counted USING (airport)
ORDER BY airport;

-- Any range of days comes from the same table.
SELECT
    CARDINALITY(MERGE(CAST(planes AS HYPERLOGLOG))) AS planes_1_to_15_july,
    (SELECT count(DISTINCT tailnum) FROM flights WHERE ds BETWEEN '2013-07-01' AND '2013-07-15') AS exact
FROM 'daily_planes.parquet'
WHERE ds BETWEEN '2013-07-01' AND '2013-07-15';
