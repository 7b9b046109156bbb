# A threshold gives every row within it at any effort, unless complete_thresholds is off.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
CREATE TABLE owners AS SELECT id, id % 3 AS team FROM items;
ALTER TABLE owners ADD PRIMARY KEY (id);
ANALYZE owners;

-- The share of the rows within a threshold that the index finds.
CREATE FUNCTION share_found(shape text) RETURNS float8 LANGUAGE sql AS $$
	SELECT sum(cardinality(rows_of(query)))::float8 / sum(cardinality(true_rows_of(query)))
	FROM (SELECT with_vector(shape, v) FROM items WHERE id <= 30) asked (query)
$$;
SQL

my $l2 = 'v <-> :q';
my $similarity = '1 - (v <=> :q)';
my $odd_queries = "queries => \$\$VALUES (array_fill(0, '{24}')::vector), (NULL)\$\$";

sub within { return "SELECT id FROM items WHERE $_[0]"; }

sub prepared
{
	my ($condition, $type, $bound) = @_;
	my $known = within($condition) =~ s/\$1/:q/r =~ s/\$2/${bound}::$type/r;
	return (
		"EXECUTE search(:q, $bound)",
		"same_as => \$known\$$known\$known\$",
		"SET plan_cache_mode = force_generic_plan; PREPARE search(vector, $type) AS " . within($condition));
}

# Many rows lie exactly at a distance of 4, and at an inner product of 8.
# A name, a shape, more arguments of shape_fault(), and settings.
my @shapes = (
	(map { [ $_, within($_) ] } "$l2 < 4", "$l2 <= 4", "4 > $l2", '4 >= :q <-> v', "$l2 < 0", "$l2 < 100",
		'v <=> :q < 0.55', "$similarity > 0.45", "$similarity >= 0.5", "0.45 < $similarity",
		'v <#> :q <= -8', '(v <#> :q) * -1 > 8', '-(v <#> :q) >= 8', '(v <#> :q) * -1 > -3',
		"($l2) * 2 <= 8", "($l2) / 3 <= 4 / 3::float8", "$l2 BETWEEN 3.9 AND 4.2", "NOT $l2 > 4",
		"$l2 < 4.5 AND tenant = 1", "$l2 < 4.5 AND v <#> :q < -6", "$l2 < (SELECT 4.1::float8)"),
	(map { [ $_, within($_), "plan => ''" ] } "$l2 > 6.5", "$similarity < -0.45", "$l2 = 4", "$l2 < tenant + 1",
		"$l2 < 4 OR id = 7", "($l2 < 4) IS NOT TRUE AND tenant = 1"),
	(map { [ "a distance under the parameter $_", prepared('v <=> $1 <= $2', 'float8', $_) ] } '0.55', 'NULL', "'NaN'", "'Infinity'", "'-Infinity'"),
	(map { [ "a similarity over the parameter $_", prepared('1 - (v <=> $1) >= $2', 'float8', $_) ] } '0.45', 'NULL', "'NaN'", "'Infinity'", "'-Infinity'"),
	[ 'a float4 parameter', prepared('v <-> $1 < $2', 'float4', '4.1231055') ],
	[ 'a numeric parameter', prepared('v <-> $1 <= $2', 'numeric', '4') ],
	[ 'a zero or NULL query and a distance', within('v <=> (SELECT :q) < 0.5'), $odd_queries ],
	[ 'a zero or NULL query and a similarity', within('1 - (v <=> (SELECT :q)) > 0.5'), $odd_queries ],
	[ "a row's own distance", within("$l2 <= 0"), "queries => 'SELECT v FROM items WHERE id < 3'" ],
	[ "a row's own similarity", within("$similarity >= (SELECT 1 - (:q <=> :q))"), "queries => 'SELECT v FROM items WHERE id < 3'" ],
	[ 'a count', "SELECT count(*) FROM items WHERE $l2 <= 4" ],
	[ 'a condition that is the same for all rows', within("$l2 <= 4 AND now() > '2000-01-01'") ],
	[ 'an ordered subquery', "SELECT count(*) FROM (SELECT id FROM items WHERE $l2 < 6 ORDER BY $l2) s", "plan => 'items_l2'", 'SET enable_seqscan = off' ],
	[ 'a join', "SELECT id, team FROM items JOIN owners USING (id) WHERE $l2 <= 4 AND team > 0" ],
	[ 'a threshold for each row', "SELECT r, (SELECT count(*) FROM items WHERE $l2 <= r) FROM unnest(ARRAY[4, NULL, 9, 0, 4.2]::float8[]) r" ],
	[ 'an order and no LIMIT', "SELECT id, $l2 AS d FROM items WHERE $l2 <= 4.2 ORDER BY d", "plan => 'resinfer|Order By'" ],
	[ 'an order and a LIMIT that is not reached', "SELECT id, $l2 AS d FROM items WHERE $l2 <= 4.2 ORDER BY d {LIMIT 1000}" ],
	[ 'an order by similarity', "SELECT id, $similarity AS d FROM items WHERE $similarity > 0.45 ORDER BY d DESC {LIMIT 1000}" ],
	[ 'a similarity, ordered by distance', "SELECT id, v <=> :q AS d FROM items WHERE $similarity > 0.45 ORDER BY d {LIMIT 1000}" ],
	[ 'an order and a join', "SELECT id, $l2 AS d FROM items JOIN owners USING (id) WHERE $l2 <= 4.2 AND team > 0 ORDER BY d {LIMIT 1000}" ],
	[ 'an order by another column', "SELECT id, note AS d FROM items WHERE $l2 <= 4.2 ORDER BY note {LIMIT 10}" ],
	[ 'an order by another vector', "SELECT id, v <-> (:q + :q) AS d FROM items WHERE $l2 <= 4.2 ORDER BY d {LIMIT 1000}" ],
	[ 'an order by another metric', "SELECT id, v <#> :q AS d FROM items WHERE $l2 <= 4.2 ORDER BY d {LIMIT 1000}" ]);

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2', 'cosine', 'ip')");
	for (@shapes)
	{
		my ($name, $shape, @arguments) = @$_[ 0, 1, 2 ];
		my $arguments = join ', ', "\$\$$shape\$\$", 'exact => true', grep { defined } @arguments;
		is(sql(($_->[3] // '') . "; SELECT shape_fault($arguments)"), 'none', "$structure: $name");
	}
	is( sql("SELECT shape_fault('SELECT id, $l2 AS d FROM items WHERE $l2 <= 4.6 ORDER BY d {LIMIT $_}')"),
		'none', "$structure: a LIMIT of $_ within a wide threshold is full") for 10, 100;

	# The update moves each row to the query, where a scan that saw it again would change it twice.
	for my $change ("UPDATE items SET v = :q, tenant = tenant + 10", 'DELETE FROM items')
	{
		my $query = "with_vector('$change WHERE $l2 <= 4.2 RETURNING id, tenant % 10', q)";
		is( sql("BEGIN; CALL search_with('least');
				SELECT explained($query) LIKE '%(resinfer)%', cardinality(truth) > 0,
					(SELECT changed @> truth AND cardinality(changed) = cardinality(truth) FROM rows_of($query) changed)
				FROM queries, true_rows_of(with_vector('SELECT id, tenant % 10 FROM items WHERE $l2 <= 4.2', q)) truth
				WHERE n = 1; ROLLBACK"),
			't|t|t', "$structure: ${\ substr $change, 0, 6} reaches each row once");
	}

	for my $shape (within("$l2 <= 4.2"), within("$l2 <= 4.2") . " ORDER BY $l2 LIMIT 1000")
	{
		my $label = "$structure, " . ($shape =~ /ORDER/ ? 'ordered' : 'unordered');
		my $option = 'ALTER INDEX items_l2 SET (complete_thresholds = off)';
		my $setting = 'SET resinfer.complete_thresholds';
		my $found = sub { sql("BEGIN; $_[1]; CALL search_with('$_[0]', 'off'); SELECT share_found('$shape'); ROLLBACK") };

		cmp_ok($found->('least', $option), '<', 1, "$label: the option lets the least effort miss rows");
		cmp_ok($found->('least', "$setting = off"), '<', 1, "$label: so does the setting");
		is($found->('least', "$option; $setting = on"), 1, "$label: the setting outranks the option");
		is($found->('exact', $option), 1, "$label: a target of 1 misses none");
		cmp_ok($found->('usual', $option), '>=', 0.94, "$label: the usual target is kept");
	}
}

done_testing();
