# A table hashed over three servers through postgres_fdw, as in docs/scaling.md: each
# shard answers from its index, and a missing shard is an error.
use strict;
use warnings;
use Harness;
use Test::More;

plan skip_all => 'this server has no postgres_fdw' unless server_has('postgres_fdw');

my @shards = map { start_node("shard$_") } 0 .. 2;
my $coordinator = start_node('coordinator');
my $items = 'CREATE TABLE items (id serial, v vector(48))';

sql("CREATE EXTENSION postgres_fdw; $items PARTITION BY HASH (id)");
while (my ($n, $shard) = each @shards)
{
	my ($host, $port) = ($shard->host, $shard->port);
	sql($shard, "$items; CREATE VIEW latest_scan AS SELECT candidates FROM resinfer_scan_stats()");
	sql("
		CREATE SERVER shard$n FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
			host '$host', port '$port', dbname 'postgres',
			extensions 'resinfer', options '-c cursor_tuple_fraction=0.0001',
			fetch_size '20', batch_size '1000');
		CREATE USER MAPPING FOR CURRENT_USER SERVER shard$n;
		CREATE FOREIGN TABLE items$n PARTITION OF items
			FOR VALUES WITH (MODULUS 3, REMAINDER $n)
			SERVER shard$n OPTIONS (table_name 'items');
		CREATE FOREIGN TABLE latest_scan$n (candidates bigint)
			SERVER shard$n OPTIONS (table_name 'latest_scan');");
}
add_rows(15000, row => 'clustered(48, i % 20)', seed => 0.5);
make_queries(50, 'clustered(48, i % 20)');
sql('ANALYZE items');
find_truths('<->');
$_->safe_psql('postgres', 'CREATE INDEX ON items USING resinfer (v); ANALYZE items')
  for @shards;

my $search = nearest_sql();
like(sql("EXPLAIN $search"),
	qr/Merge Append/, 'the coordinator merges sorted streams');
cmp_ok(sql("SELECT recall_sql('items', '<->', 'truths') \\gexec"), '>=', $least_recall, 'recall over all shards');

my $statistics = 'SELECT idx_scan, idx_tup_fetch FROM pg_stat_user_indexes';
for my $shard (@shards)
{
	$shard->poll_query_until('postgres',
		"SELECT count(*) = 0 FROM pg_stat_activity WHERE client_port IS NOT NULL
			AND pid <> pg_backend_pid()")
	  or die "the coordinator's connections did not end";
	my ($scans, $rows) = split /\|/, $shard->safe_psql('postgres', $statistics);
	is($scans, 50, $shard->name . ' used its index for each of the 50 queries');

	# One batch of 20, and the few rows that the scan reads ahead.
	cmp_ok($rows, '<', 50 * 2 * 20, $shard->name . ' read less than two batches for each');
}

# An exact sweep would pass the checks above, but takes all of a shard's 5,000 rows as candidates.
is(sql("SELECT count(*) FROM ($search) found \\gset\nSELECT candidates BETWEEN 10 AND 4000 FROM latest_scan$_"),
	't', "shard$_ searches only part of its rows")
  for 0 .. $#shards;

my $filtered = $search =~ s/ORDER BY/WHERE id % 100 = 7 ORDER BY/r;
is( sql("SELECT count(*) FROM ($filtered) found WHERE id % 100 = 7"),
	10,
	'a filter does not shorten the result');

my $answer = sql($search);
my $connected = $coordinator->background_psql('postgres', on_error_stop => 0);
$connected->query_safe($search);
$shards[1]->stop('immediate');

my (undef, $rows, $error) = $coordinator->psql('postgres', $search);
like($error, qr/could not connect to server "shard1"/, 'a stopped shard is an error');
is($rows, '', 'and no rows come back');
($rows, my $failed) = $connected->query($search);
ok($failed && $rows eq '', 'the same in a session that was connected to it');
$connected->quit;

$shards[1]->start;
is(sql($search), $answer, 'answers resume with the shard');

done_testing();
