-- What 0.2.0 changes in the objects of type.sql.

-- Without this, halfvec's functions would make l2_distance('[1]', '[2]') ambiguous.  ALTER TYPE
-- cannot set it.  No stored expression depends on it, and pg_upgrade keeps it.
UPDATE pg_catalog.pg_type SET typispreferred = true
WHERE oid = 'vector'::pg_catalog.regtype::pg_catalog.oid;

