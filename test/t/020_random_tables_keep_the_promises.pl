# Draws dimensions, distributions, options, writes, settings, filters and query shapes, and
# holds each scan to a sequential one.  The environment may set:
#
#   PROPERTY_SEED    the first round's seed; each later round adds one
#   PROPERTY_ROUNDS  the number of rounds, for each extension
#   PROPERTY_SHAPES  the number of query shapes in a round
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $first_seed = $ENV{PROPERTY_SEED} // 1;
my $rounds = $ENV{PROPERTY_ROUNDS} // 12;
my $shapes = $ENV{PROPERTY_SHAPES} // 5;

# Columns that mask some of the filters below.
my @declared = ('', '(id % 10), id', '', '(id % 500), (id % 10)', 'id');

sub one_of { return $_[ rand @_ ]; }

# Each gives an expression of i for a vector of the given dimensions.
my %distributions = (
	clustered => sub { "clustered($_[0], i % ${\ one_of(1, 5, 200)})" },
	duplicated => sub { each_component($_[0], "hashint4(i % ${\ one_of(1, 3, 100)} * 999 + j) / 1e9") },
	lattice => sub { each_component($_[0], 'floor(random() * 3 - 1)') },
	sparse => sub { each_component($_[0], 'CASE WHEN random() < 0.1 THEN random() ELSE 0 END') },
	tiny => sub { "clustered($_[0], i % 5, ${\ one_of(qw(1e-19 1e-22 1e-25 1e-37 1e-43))})" },
	huge => sub { "clustered($_[0], i % 5, ${\ one_of(qw(1e17 1e19 1e20 1e30 8e37))})" },
	shifted => sub { "clustered($_[0], i % 5, 1, ${\ one_of(qw(1e3 -1e6 1e8))})" },
	'rows of any size' => sub { "clustered($_[0], i % 5, 10 ^ (random() * 76 - 40))" },
	'components of any size' => sub { each_component($_[0], '(random() - 0.5) * 10 ^ (random() * 76 - 38)') });

sub each_component
{
	my ($dims, $component) = @_;
	return "(SELECT array_agg($component + 0 * i * j) FROM generate_series(1, $dims) j)::vector";
}

sub draw_distribution
{
	my ($dims) = @_;
	my $name = one_of(sort keys %distributions);
	return ($name, $distributions{$name}->($dims));
}

sub draw_write
{
	my ($row, $round) = @_;
	my $some = 'id % ' . one_of(1, 2, 10) . ' = 0';
	my $insert = "INSERT INTO items SELECT i, $row
		FROM generate_series($round * 10000 + 1, $round * 10000 + ${\ one_of(1, 100, 700)}) i";

	return one_of(
		$insert,
		"$insert; VACUUM items",
		"BEGIN; $insert; ROLLBACK",
		"DELETE FROM items WHERE $some",
		"DELETE FROM items WHERE $some; VACUUM items; $insert",
		"UPDATE items SET v = (SELECT $row FROM (SELECT id AS i) row) WHERE $some AND id % 3 = 0",
		"SELECT resinfer_train_${\ one_of(qw(projection classifier))}('items_index')
			WHERE (SELECT count(*) FROM items WHERE vector_norm(v) > 0) >= 500");
}

# Gives a shape for shape_fault(), and whether its answer must be exact at any effort.
sub draw_shape
{
	my ($op) = @_;
	my $distance = "(v $op (SELECT :q))";
	my ($key, $direction) = @{ one_of([ $distance, '' ], [ $distance, '' ], [ "1 - $distance", 'DESC' ], [ "$distance * -1", 'DESC' ]) };
	my $nulls = one_of('', '', 'NULLS FIRST', 'NULLS LAST');
	my $more = one_of('', '', ', id', ', id % 3');
	my $tagged = one_of(0, 0, 1);
	my $from = $tagged ? 'items ' . one_of('JOIN', 'LEFT JOIN') . ' tags USING (id)' : 'items';
	my $columns = $tagged ? 'id, tag' : 'id';
	my $filter = one_of('true', 'true', 'id % 10 = 3', 'id % 500 = 1', 'v IS NOT NULL', 'id < 300',
		'id IN (SELECT id FROM tags WHERE tag = 2)');

	# The bound is a row's own, so that rows lie exactly on it.
	my $bound = "(SELECT $key FROM items ORDER BY ($key) + 0 $direction OFFSET ${\ one_of(0, 5, 200)} LIMIT 1)";
	my $within = "$key " . ($direction ? '>' : '<') . one_of('', '=') . " $bound";
	return ("SELECT $columns FROM $from WHERE $filter AND $within", 1) if rand() < 0.2;
	$filter .= " AND $within" if rand() < 0.25;

	# Adding zero makes -0 and 0, which tie, print alike.
	my $rows = "SELECT $columns, ROW($key + 0$more)::text AS d FROM $from WHERE $filter";
	my $order = "$key $direction $nulls";
	my $sorted = "$rows ORDER BY $order$more";
	my $count = one_of(1, 10, 37, 300, 2000);
	my $offset = one_of('', '', 'OFFSET 3', 'OFFSET 150');
	return ("SELECT count(*), min(id), max(id) FROM $from WHERE $filter GROUP BY $key ORDER BY $order LIMIT $count", 1)
	  if rand() < 0.1;
	return one_of(
		("$sorted {LIMIT $count $offset}") x 3,
		"$sorted {LIMIT (SELECT $count) $offset}",
		"$sorted {$offset FETCH FIRST $count ROWS WITH TIES}",
		"$sorted {LIMIT $count $offset} FOR SHARE OF items",
		"SELECT * FROM ($sorted) s {LIMIT $count $offset}",
		$more ? () : ("$rows ORDER BY rank() OVER (ORDER BY $order) {LIMIT $count $offset}") x 2);
}

sub play_round
{
	my ($extension, $seed) = @_;
	srand $seed;

	my $dims = one_of(1, 2, 3, 7, 16, 31, 33, 65, 130);
	my $rows = one_of(0, 40, 600, 2100, 2100, 2500);
	my $op = one_of(@operators);
	my ($name, $usual) = draw_distribution($dims);
	my ($other_name, $other) = draw_distribution($dims);
	my $zero = "array_fill(0, ARRAY[$dims])::vector";
	my $row = "CASE floor(random() * ${\ one_of(10, 300, 1e9)})
		WHEN 0 THEN NULL WHEN 1 THEN $zero WHEN 2 THEN $other ELSE $usual END";
	my $structure = one_of(@structures);
	my @options = (
		pruning => one_of('auto', @methods),
		lists => one_of(0, 0, 1, 7, 3000),
		m => one_of(2, 5, 16),
		ef_construction => one_of(4, 32),
		copy_bits => $seed % 3 ? 8 : 16,
		columns => $declared[ $seed / 2 % @declared ]);

	note "seed $seed: $rows rows of $dims dimensions, $name and $other_name, $op, $structure, @options";
	load(rows => $rows, dims => $dims, row => $row, queries => 0, seed => rand);
	sql('CREATE INDEX ON items (id)') if $seed % 2;
	make_index($structure, operator => $op, @options);
	for my $step (0 .. 3)
	{
		sql(draw_write(one_of($row, $row, $other), $step)) if $step > 0;
		for my $exact (0, 1)
		{
			my $query = one_of($usual, $usual, $usual, $other, $zero, 'NULL::vector',
				'(SELECT v FROM items ORDER BY id LIMIT 1)');
			my $setting = $exact ? 'target_recall = 1'
			  : one_of('target_recall = 0', 'target_recall = 0.5', 'probes = 1', 'ef_search = 1');

			keeps_promises(
				$op, "$extension, seed $seed, step $step, $setting",
				query => "(SELECT $query FROM (SELECT ${\ int rand 1000} AS i) row)",
				filter => one_of('true', 'true', 'id % 10 = 3', 'id % 500 = 1', 'v IS NULL'),
				settings => "SET resinfer.$setting; SET work_mem = ${\ one_of(64, 4096)}",
				exact => $exact);
		}
	}

	sql('ANALYZE items');
	for (1 .. $shapes)
	{
		my ($shape, $exact) = draw_shape($op);
		my $query = one_of($usual, $usual, $usual, $other, $zero, 'NULL::vector', '(SELECT v FROM items ORDER BY id LIMIT 1)');
		my $queries = quoted("SELECT $query FROM (SELECT ${\ int rand 1000} AS i) row");
		my $promise = $exact ? "exact => true, plan => ''" : "served => 'forced'";

		is(sql("SET work_mem = ${\ one_of(64, 4096)}; SELECT shape_fault('$shape', $promise, queries => $queries)"),
			'none', "$extension, seed $seed, shape $_");
	}
	sql("SELECT resinfer_verify('items_index')");
	return;
}

start_node('main', bare => 1, one_session => 1);

# pgvector's operators sum in float, so they round, overflow and underflow differently.
for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	create_database($extension, "CREATE EXTENSION $extension CASCADE");
	sql(slurp_file('test/lib/shapes.sql') . '
		CREATE TABLE tags AS SELECT id, tag FROM generate_series(1, 2500) id, generate_series(1, id % 3) tag;
		ALTER TABLE tags ADD PRIMARY KEY (id, tag);
		ANALYZE tags');
	play_round($extension, $first_seed++) for 1 .. $rounds;
}

done_testing();
