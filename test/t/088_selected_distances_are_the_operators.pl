# A distance that the scan gives is the operator's own, to the last bit, whether its vector came
# from the row, from TOAST or from a lossless copy.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', bare => 1, one_session => 1);

sub nearest_by
{
	my ($operator, $type) = @_;
	my $distance = "v $operator (SELECT q::$type FROM queries)";
	return "SELECT id, $distance AS d FROM items ORDER BY $distance LIMIT 30";
}

# The scan gives 30 rows, and each has the distance that the operator computes from the table.
sub distances_hold
{
	my ($operator, $type, $label) = @_;
	my $nearest = nearest_by($operator, $type);
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql("SET enable_sort = off; CREATE TEMP TABLE answer AS $nearest;
			SELECT (resinfer_scan_stats()).returned >= 30, count(*) FROM answer JOIN items USING (id), queries
			WHERE float8send(d) = float8send(v $operator q::$type);
			SELECT FROM resinfer_verify('items_index')"),
		't|30', "$label, $type, $metric_of{$operator}");
}

# The values that a search looks up in the TOAST index.
sub toast_lookups
{
	my ($operator) = @_;
	my $counts = "SELECT pg_stat_get_xact_numscans(indexrelid)
		FROM pg_class c JOIN pg_index ON indrelid = reltoastrelid WHERE c.oid = 'items'::regclass";
	my $query = sql('SELECT q FROM queries');
	my ($before, undef, $after) = split /\n/,
	  sql("BEGIN; SET enable_sort = off; $counts;
		SELECT sum(d) FROM (SELECT v $operator '$query' AS d FROM items ORDER BY 1 LIMIT 30) nearest; $counts; COMMIT");
	return $after - $before;
}

sub reindex
{
	my ($operator, $type, $bits) = @_;
	sql("DROP INDEX IF EXISTS items_index; CREATE INDEX items_index ON items
		USING resinfer (v ${type}_$metric_of{$operator}_ops) WITH (copy_bits = $bits)");
	return;
}

# Each is a component, the width of the copies, and the operators for which those are lossless.
my %elements = (
	'pixels' => [ 'floor(256 * random())', 8, '<-> <=> <#>' ],
	'signed bytes' => [ 'round(254 * random() - 127)', 8, '<-> <=> <#>' ],
	'quarters' => [ 'floor(200 * random()) / 4 + 30', 8, '<-> <=> <#>' ],
	'wider integers' => [ 'floor(2000 * random())', 16, '<-> <#>' ],
	'integers too wide' => [ 'floor(2000 * random())', 8, '' ],
	'fractions' => [ 'random()', 8, '' ]);

for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	create_database($extension, "CREATE EXTENSION $extension CASCADE");
	for my $name (sort keys %elements)
	{
		my ($element, $bits, $lossless) = @{ $elements{$name} };

		load(rows => 100, dims => 1100, row => row_of(1100, $element), queries => 1, query => row_of(1100, '99 * random()'));
		for my $type (qw(vector halfvec))
		{
			sql('DROP INDEX items_index; ALTER TABLE items ALTER v TYPE halfvec(1100)') if $type eq 'halfvec';
			for my $operator (@operators)
			{
				reindex($operator, $type, $bits);
				distances_hold($operator, $type, "$extension, $name");
				is(toast_lookups($operator) == 0, index($lossless, $operator) >= 0, 'TOAST is read unless the copies are lossless');
			}
		}
	}
}

use_database('resinfer');

# The last component is too small to change any step of making the copy.
load(rows => 40, dims => 3, row => 'ARRAY[0, 255, i * 1e-30]::real[]::vector', queries => 1, query => "'[0,255,0]'::vector");
for my $bits (8, 16)
{
	reindex('<->', 'vector', $bits);
	distances_hold('<->', 'vector', "a tiny component, $bits bits");
}

# Values of one chunk, of whole chunks and of the most chunks; compressed ones; and those in the row.
for my $case ([ 600, 'EXTERNAL' ], [ 997, 'EXTERNAL' ], [ 16000, 'EXTERNAL' ], [ 3000, 'EXTENDED' ], [ 1500, 'MAIN' ], [ 1500, 'PLAIN' ])
{
	my ($dims, $storage) = @$case;
	my $row = row_of($dims, 'random() * (j % 4 = 0)::int');

	make_table(0, dims => $dims);
	sql("ALTER TABLE items ALTER v SET STORAGE $storage, ADD note int, SET (fillfactor = 50)");
	add_rows(40, row => $row);
	make_queries(1, $row);
	reindex('<->', 'vector', 8);
	sql('UPDATE items SET note = 1 WHERE id % 2 = 0; UPDATE items SET v = v + v WHERE id % 3 = 0');
	distances_hold('<->', 'vector', "$dims dimensions stored $storage, after updates");
}

load(rows => 40, dims => 1100, row => row_of(1100, 'random()'), queries => 1);
reindex('<->', 'vector', 8);
my $nearest = nearest_by('<->', 'vector');
my $rows = sql("SET enable_sort = off; $nearest");

is( sql("BEGIN; SET enable_sort = off; DECLARE near CURSOR FOR $nearest;
		SAVEPOINT first; FETCH 10 near; RELEASE first; DELETE FROM items;
		SAVEPOINT second; FETCH 10 near; ROLLBACK TO second; FETCH ALL near; ROLLBACK"),
	$rows, 'a cursor reads TOAST across subtransactions, and after its rows are deleted');

my %damages = (
	'DELETE FROM %s WHERE chunk_seq = 2' => qr/missing chunk number 2/,
	'UPDATE %s SET chunk_seq = 3 WHERE chunk_seq = 2' => qr/unexpected chunk number 3/,
	"UPDATE %s SET chunk_data = 'short' WHERE chunk_seq = 1" => qr/unexpected chunk size 5/);
sql('CREATE TYPE chunk AS (chunk_id oid, chunk_seq int, chunk_data bytea)');
for my $damage (sort keys %damages)
{
	load(rows => 40, dims => 1100, row => row_of(1100, 'random()'), queries => 1);
	reindex('<->', 'vector', 8);
	my $toast = sql("SELECT reltoastrelid::regclass FROM pg_class WHERE relname = 'items'");
	my $set_kind = "UPDATE pg_class SET relkind = '%s', reltype = %s WHERE oid = '$toast'::regclass";

	# A TOAST table can be changed only while it looks like an ordinary one, which has a row type.
	sql(sprintf "$set_kind; $damage; $set_kind; VACUUM (INDEX_CLEANUP ON) items", 'r', "'chunk'::regtype", $toast, 't', 0);
	like(error_of("SET enable_sort = off; $nearest"), $damages{$damage}, 'PostgreSQL reports damaged chunks');
}

is(log_faults(qr/chunk/), '', 'no other fault or leak is logged');

done_testing();
