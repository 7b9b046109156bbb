# A query requests pages that are not in shared buffers before it reads them, and
# resinfer_prewarm() loads the most useful pages that fit.  A backend takes its first miss
# to be slow, so nothing here depends on the disk.
use strict;
use warnings;
use Harness;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', allows_streaming => 1);
my %methods_of = (ivf => [qw(bits res)], hnsw => [qw(bits none)]);
my @tables = map { my $structure = $_; map { "${structure}_$_" } @{ $methods_of{$structure} } } @structures;

load(rows => 3000, dims => 256, queries => 1);
my $search = nearest_sql();
for my $table (@tables)
{
	my ($structure, $method) = split /_/, $table;
	sql("CREATE TABLE $table AS SELECT * FROM items ORDER BY md5(id::text); ANALYZE $table");
	make_index($structure, table => $table, pruning => $method);
}

sub search_of { return $search =~ s/items/$_[0]/r }

# The scan node of a new session's first search.
sub first_scan
{
	my ($table, $settings) = @_;
	my $plan = sql(($settings // '') . '; EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' . search_of($table));
	return decode_json($plan)->[0]{Plan}{Plans}[0];
}

sub prefetched { return "$_[0]{'Index Pages Prefetched'} $_[0]{'Table Pages Prefetched'}" }

my %needed;
restart_node();
for my $table (@tables)
{
	my $scan = first_scan($table, 'SET effective_io_concurrency = 0');
	is(prefetched($scan), '0 0', "$table: effective_io_concurrency = 0 turns prefetching off");
	$needed{$table} = $scan->{'Shared Read Blocks'};
}

restart_node();
for my $table (@tables)
{
	my $scan = first_scan($table);
	my $pages = $scan->{'Index Pages Prefetched'};

	note "$table: prefetched " . prefetched($scan) . " of $needed{$table}";
	cmp_ok($pages, '>=', $table =~ /hnsw/ ? 0.7 * $needed{$table} : 10, "$table: the index's pages are prefetched");
	cmp_ok($pages, '<=', 1.5 * $needed{$table}, "$table: and few in vain");
	cmp_ok($scan->{'Table Pages Prefetched'}, '>=', 7, "$table: as are the rows' pages");
	is(prefetched(first_scan($table)), '0 0', "$table: a warm search prefetches nothing");
}

restart_node();
for my $table (@tables)
{
	my $script = search_of($table) =~ s/LIMIT 10/LIMIT 50/r
	  . '; SELECT candidates, pruned, copies_read, rechecks, effort FROM resinfer_scan_stats()';
	my $cold = sql($script);
	is($cold, sql($script), "$table: cold and warm searches do the same work, for the same answer");
}

#
# resinfer_prewarm()
#

my %kind = (copies => 3, model => 6, tails => 7, lists => 8, nodes => 9, links => 10, directories => 11);

sub blocks_of
{
	my ($index, @kinds) = @_;
	my $file = slurp_file($node->data_dir . '/' . sql("SELECT pg_relation_filepath('$index')"));
	my %wanted = map { $kind{$_} => 1 } @kinds;
	return [ grep { $wanted{ unpack 'S', substr $file, $_ * 8192 + 24, 2 } } 0 .. length($file) / 8192 - 1 ];
}

# A query for the share of these blocks that are in shared buffers.
sub share_cached
{
	my ($index, $blocks) = @_;
	return "SELECT count(*)::float8 / ${\ scalar @$blocks} FROM pg_buffercache
		WHERE relfilenode = pg_relation_filenode('$index') AND relblocknumber IN (${\ join ',', @$blocks})";
}

sql('CREATE EXTENSION pg_buffercache');
restart_node();
for my $table (@tables)
{
	is(sql("SELECT resinfer_prewarm('${table}_index') * 8192 = pg_relation_size('${table}_index')"),
		't', "$table: prewarming counts every page of a small index");
	is(sql(share_cached("${table}_index", blocks_of("${table}_index", keys %kind))), 1, "$table: and loads them");
}

my $index = "$tables[0]_index";
my $standby = start_standby($node, 'standby');
is(sql($standby, "SELECT resinfer_prewarm('$index') * 8192 = pg_relation_size('$index')"), 't', 'a standby prewarms');
$standby->stop;

sql("CREATE ROLE reader; CREATE INDEX plain ON items (id); ALTER TABLE $tables[0] ENABLE ROW LEVEL SECURITY");
like(error_of("SELECT resinfer_prewarm('items')"), qr/42809: "items" is not an index/, 'a table is refused');
like(error_of("SELECT resinfer_prewarm('plain')"), qr/42809: "plain" is not a resinfer index/, 'as is a B-tree');
like(error_of("SET ROLE reader; SELECT resinfer_prewarm('$index')"), qr/42501/, 'prewarming needs a privilege');
is(error_of("GRANT SELECT ON $tables[0] TO reader; SET ROLE reader; SELECT resinfer_prewarm('$index')"),
	'', 'which is SELECT, whatever the policies');
is( sql("CREATE TEMP TABLE few AS TABLE items LIMIT 5; CREATE INDEX few_index ON few USING resinfer (v);
		SELECT resinfer_prewarm('few_index')"),
	9, 'an untrained, temporary index has its metapage and an extent of copies');

# Too few buffers for the copies as well.  Another session would evict some pages as it starts.
$node->append_conf('postgresql.conf', 'shared_buffers = 192');
for my $table (grep { /bits/ } @tables)
{
	my $first = blocks_of("${table}_index", qw(model directories lists links nodes));

	restart_node();
	my (undef, $pages, $share) = split /\n/,
	  sql(share_cached("${table}_index", $first) . "; SELECT resinfer_prewarm('${table}_index');"
		  . share_cached("${table}_index", $first));
	ok($pages > @$first && $pages < 192, "$table: prewarming stops at $pages pages, before the buffers are full");
	is($share, 1, "$table: it keeps the model and what leads to the copies");
}

done_testing();
