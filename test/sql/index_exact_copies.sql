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

DROP TABLE pixels;
