-- Integer vectors are stored exactly, so distances 0.005 apart need no recheck.
CREATE TABLE pixels (id int, v vector(3));
INSERT INTO pixels SELECT i, ARRAY[0, 1000, i] FROM generate_series(1, 10) i;
CREATE INDEX ON pixels USING resinfer (v);
SET enable_seqscan = off;

SELECT ARRAY(SELECT id FROM pixels ORDER BY v <-> '[0,700,0]' LIMIT 10);
SELECT rechecks FROM resinfer_scan_stats();

-- Other vectors are rounded by more than that.
UPDATE pixels SET v = v + '[0.01,0,0]';
VACUUM pixels;
SELECT ARRAY(SELECT id FROM pixels ORDER BY v <-> '[0,700,0]' LIMIT 10);
SELECT rechecks > 0 AS rechecked FROM resinfer_scan_stats();

-- Copies of 8 bits use all 256 levels, from any least value, and also for unit vectors.
TRUNCATE pixels;
INSERT INTO pixels SELECT i, ARRAY[0, 255, i] FROM generate_series(1, 10) i;
DROP INDEX pixels_v_idx;
CREATE INDEX ON pixels USING resinfer (v) WITH (copy_bits = 8);
CREATE INDEX ON pixels USING resinfer (v vector_cosine_ops) WITH (copy_bits = 8);
SELECT ARRAY(SELECT id FROM pixels ORDER BY v <-> '[0,100,0]' LIMIT 10);
SELECT rechecks FROM resinfer_scan_stats();
SELECT ARRAY(SELECT id FROM pixels ORDER BY v <=> '[100,100,0]' LIMIT 10);
SELECT rechecks FROM resinfer_scan_stats();

UPDATE pixels SET v = ARRAY[-128, 127, id];
VACUUM pixels;
SELECT ARRAY(SELECT id FROM pixels ORDER BY v <-> '[-128,0,0]' LIMIT 10);
SELECT rechecks FROM resinfer_scan_stats();

-- There is no level to spare.
UPDATE pixels SET v = ARRAY[-128, 128, id];
VACUUM pixels;
SELECT ARRAY(SELECT id FROM pixels ORDER BY v <-> '[-128,0,0]' LIMIT 10);
SELECT rechecks > 0 AS rechecked FROM resinfer_scan_stats();

DROP TABLE pixels;
