# Training is repeatable, fits the user's queries, and disturbs no reader.
use strict;
use warnings;
use Answers;
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = start_server();
my $q = '(SELECT q FROM queries WHERE n = 1)';
my $generation = "SELECT generation FROM resinfer_index_info('nearest')";

# At low effort the answers depend on every detail of the model.
my $fingerprint = "SET resinfer.probes = 1; SET resinfer.ef_search = 1;
	SELECT md5(string_agg(index_answers('items', '<->', q, tail => 'LIMIT 10')::text, '' ORDER BY n))
	FROM queries WHERE n <= 30";

load(rows => 3000, dims => 32);
find_truths('<->');
for my $structure (@structures)
{
	create_index('<->', "structure = $structure");
	my $built = sql($fingerprint);
	sql('REINDEX INDEX nearest');
	is(sql($fingerprint), $built, "$structure: the same table gives the same index");

	my $before = sql($generation);
	sql("SELECT resinfer_train_classifier('nearest', pruning_recall => 0.9)");
	is(sql($generation), $before, "$structure: the classifier is refitted without encoding again");
	recall_reaches(0.95, '<->', "$structure: a loose classifier yields to the target");

	$node->safe_psql('resinfer',
		"SELECT resinfer_train_projection('nearest', ARRAY(SELECT v FROM items WHERE id % 20 < 2))");
	cmp_ok(sql($generation), '>', $before, "$structure: another connection sees the new model");
	isnt(sql($fingerprint), $built, "$structure: the given sample shapes the model");
	recall_reaches(0.95, '<->', "$structure: fitted to a lopsided sample");

	sql("BEGIN; SELECT resinfer_train_projection('nearest'); ROLLBACK; SELECT resinfer_verify('nearest')");
	keeps_promises('<->', "$structure, after a rollback");

	# The second training would reuse the first model's pages if the cursor allowed.
	my $search = "SELECT id FROM items ORDER BY v <-> $q";
	my $train = "DO \$\$ BEGIN PERFORM resinfer_train_projection('nearest'); END \$\$;";
	my $undisturbed = sql("SET enable_sort = off; $search");
	is( sql("BEGIN; SET enable_sort = off; DECLARE c CURSOR FOR $search; FETCH 15 FROM c;
			$train FETCH 100 FROM c; $train FETCH ALL FROM c; COMMIT"),
		$undisturbed,
		"$structure: a cursor stays right across training");

	# Far more work than the timeout allows, so one of the calls is cancelled midway.
	for my $function (qw(projection classifier))
	{
		my (undef, undef, $error) = $node->psql('resinfer', "SET statement_timeout = '60ms';
			SELECT resinfer_train_$function('nearest') FROM generate_series(1, 1000)");
		like($error, qr/statement timeout/, "$structure: training the $function can be cancelled");
		sql("SELECT resinfer_verify('nearest')");
		recall_reaches(0.95, '<->', "$structure: after that cancellation");
	}
}

# The rows vary most along the first axes, and these queries along the last.
load(
	rows => 5000,
	dims => 64,
	queries => 400,
	query => '(SELECT array_agg((random() - 0.5) * (j / 40.0) ^ 2) FROM generate_series(1, 64) j)::vector');
sql('CREATE TABLE examples AS SELECT q FROM queries WHERE n <= 100; DELETE FROM queries WHERE n > 1 AND n <= 100');
my %fell_short;
for my $op (@operators)
{
	find_truths($op);
	for my $structure (@structures)
	{
		my $label = "$structure, $metric_of{$op}, queries unlike the rows";

		create_index($op, "structure = $structure");
		$fell_short{$structure}++ if sql("SELECT recall('items', '$op', 'truths')") < 0.96;
		sql("SELECT resinfer_train_classifier('nearest', ARRAY(TABLE examples))");
		recall_reaches(0.96, $op, "$label, after training on 100 others");
		is( sql("SELECT abs(recall - recall('items', '$op', 'truths')) < 0.001
				FROM resinfer_measure_recall('nearest', ARRAY(SELECT q FROM queries))"),
			't', "$label: resinfer_measure_recall() agrees with a sequential scan");
		next if $op ne '<->';
		sql("SELECT resinfer_train_projection('nearest')");
		recall_reaches(0.96, $op, "$label, after a later refit");
	}
}
ok($fell_short{$_}, "$_: without that training, such queries can fall short") for @structures;

$node->append_conf('postgresql.conf', "wal_level = replica\nmax_wal_senders = 2");
$node->stop;
$node->start;
$node->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'backup', has_streaming => 1);
$standby->start;
for my $function (qw(projection classifier))
{
	my (undef, undef, $error) = $standby->psql('resinfer', "SELECT resinfer_train_$function('nearest')");
	like($error, qr/cannot execute resinfer_train_$function\(\) during recovery/,
		"a standby refuses to train the $function");
}
is($standby->safe_psql('resinfer', "SELECT training_queries FROM resinfer_index_info('nearest')"),
	100, 'a standby can be inspected');

done_testing();
