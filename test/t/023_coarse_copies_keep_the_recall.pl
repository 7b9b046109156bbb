# A build takes copies of 8 bits unless they would not tell near rows apart.  If such rows come
# later, searches keep their recall, and training says what to do.
use strict;
use warnings;
use Harness;
use Test::More;

my $dims = 40;
my $ordinary = "clustered($dims, i % 20)";
my $warning = qr/WARNING: .* too coarse .*HINT: .*copy_bits to 16, and REINDEX/s;

sub each_component { return "(SELECT array_agg($_[0] + 0 * i * j) FROM generate_series(1, $dims) j)::vector" }

sub with_huge_dimension { return "$ordinary + " . each_component("(j = 1)::int * $_[0]") }

# Feature bit 2; see docs/storage.md.
sub bits { return unpack('@3912 Q', index_page(0)) & 4 ? 8 : 16 }

sub mean_rechecks
{
	return sql("SELECT avg((resinfer_scan_stats()).rechecks) FROM queries WHERE cardinality(nearest('items', q, 10)) = 10");
}

start_node('main', one_session => 1);

# The option, and the default without rows to measure.
for ([ 32, 'auto', 16 ], [ 33, 'auto', 8 ], [ 2, 8, 8 ], [ 256, 16, 16 ])
{
	my ($length, $option, $expected) = @$_;

	make_table(0, dims => $length);
	make_index('ivf', copy_bits => $option);
	is(bits(), $expected, "$length dimensions, copy_bits = $option: $expected bits");
}

# A page holds 28 copies of 288 bytes, so these take two extents.
add_rows(2 * 8 * 28);
sql('ALTER INDEX items_index SET (copy_bits = 8)');
is(bits(), 16, 'a changed option waits for a build');
sql('REINDEX INDEX items_index');
is(index_size(), (1 + 2 * 8) * 8192, 'a copy of 256 dimensions then takes 288 bytes');

my %fine = (
	'ordinary rows' => $ordinary,
	'equal rows' => each_component('hashint4(i % 20 * 99 + j) / 1e9'),
	'integers that tie' => each_component('(j IN (1 + i % 13, 14 + i % 11, 25 + i % 16))::int * (1 + (j > 24)::int * i % 2)'));
for my $name (sort keys %fine)
{
	load(rows => 2100, dims => $dims, row => $fine{$name}, queries => 30);
	for my $op (@operators)
	{
		make_index('ivf', operator => $op, columns => $id_columns);
		is(bits(), 8, "$name, $metric_of{$op}: 8 bits");
		searches_well("$name, $metric_of{$op}", $op) if $name eq 'ordinary rows';
	}
	make_index('ivf', columns => $id_columns);
	is(error_of("SELECT resinfer_train_projection('items_index')"), '', "$name: training does not warn");
	is_whole($name);
}

my %coarse = (
	'an offset in each dimension' => "$ordinary + " . each_component('500 * sin(j * j)'),
	'one huge dimension' => with_huge_dimension(1000),
	'tight groups' => "scattered($dims, i % 3, 0.002)");
for my $name (sort keys %coarse)
{
	load(rows => 3000, dims => $dims, row => $coarse{$name}, queries => 20);
	find_truths('<->');
	make_index('ivf', columns => $id_columns);
	is(bits(), 16, "$name: 16 bits");
	cmp_ok(mean_rechecks(), '<', 30, "$name: few rechecks");
	is_whole($name);

	for my $structure (@structures)
	{
		sql('CREATE TABLE aside AS TABLE items; TRUNCATE items');
		make_index($structure);
		sql('INSERT INTO items TABLE aside; DROP TABLE aside; ANALYZE items');
		like(error_of('VACUUM items'), $warning, "$name, $structure, after the build: training warns");
		recall_reaches($least_recall, '<->', "$name, $structure, after the build");
	}
}

like(error_of('ALTER INDEX items_index SET (copy_bits = 8); REINDEX INDEX items_index'),
	$warning, 'a build that is told to take 8 bits warns');
is(bits(), 8, 'but obeys');

# The second load of the table must survive a crash.
my $node = start_node('crashing', allows_streaming => 1);
load(rows => 2100, dims => $dims, row => with_huge_dimension(1e5), queries => 20);
find_truths('<->');
sql('CREATE INDEX CONCURRENTLY items_index ON items USING resinfer (v)');
$node->stop('immediate');
$node->start;
is(bits(), 16, 'a concurrent build changes to 16 bits too');
is_whole('after a crash');
recall_reaches($least_recall, '<->', 'rows that even 16 bits do not tell apart');

done_testing();
