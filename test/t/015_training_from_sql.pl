# Training is repeatable, fits the user's queries, and disturbs no reader.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', one_session => 1);
my $q = '(SELECT q FROM queries WHERE n = 1)';
my $generation = "SELECT generation FROM resinfer_index_info('items_index')";

# At low effort the answers depend on every detail of the model.
my $fingerprint = "SET resinfer.probes = 1; SET resinfer.ef_search = 1;
	SELECT md5(string_agg(index_answers('items', '<->', q, tail => 'LIMIT 10')::text, '' ORDER BY n))
	FROM queries WHERE n <= 30";

load(rows => 3000, dims => 32);
find_truths('<->');
for my $structure (@structures)
{
	make_index($structure);
	my $built = sql($fingerprint);
	sql('REINDEX INDEX items_index');
	is(sql($fingerprint), $built, "$structure: the same table gives the same index");

	my $before = sql($generation);
	sql("SELECT resinfer_train_classifier('items_index', pruning_recall => 0.9)");
	is(sql($generation), $before, "$structure: the classifier is refitted without encoding again");
	recall_reaches(0.95, '<->', "$structure: a loose classifier yields to the target");

	$node->safe_psql('postgres',
		"SELECT resinfer_train_projection('items_index', ARRAY(SELECT v FROM items WHERE id % 20 < 2))");
	cmp_ok(sql($generation), '>', $before, "$structure: another connection sees the new model");
	isnt(sql($fingerprint), $built, "$structure: the given sample shapes the model");
	recall_reaches(0.95, '<->', "$structure: fitted to a lopsided sample");

	sql("BEGIN; SELECT resinfer_train_projection('items_index'); ROLLBACK; SELECT resinfer_verify('items_index')");
	keeps_promises('<->', "$structure, after a rollback");

	# The second training would reuse the first model's pages if the cursor allowed.
	my $search = "SELECT id FROM items ORDER BY v <-> $q";
	my $train = "DO \$\$ BEGIN PERFORM resinfer_train_projection('items_index'); END \$\$;";
	my $undisturbed = sql("SELECT id FROM unnest(index_answers('items', '<->', $q))");
	is( sql("BEGIN; SET enable_sort = off; DECLARE c CURSOR FOR $search; FETCH 15 FROM c;
			$train FETCH 100 FROM c; $train FETCH ALL FROM c; COMMIT"),
		$undisturbed,
		"$structure: a cursor stays right across training");

	# Far more work than the timeout allows, so one of the calls is cancelled midway.
	for my $function (qw(projection classifier))
	{
		my (undef, undef, $error) = $node->psql('postgres', "SET statement_timeout = '60ms';
			SELECT resinfer_train_$function('items_index') FROM generate_series(1, 1000)");
		like($error, qr/statement timeout/, "$structure: training the $function can be cancelled");
		sql("SELECT resinfer_verify('items_index')");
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
for my $op (@operators)
{
	my $work = "SELECT sum((resinfer_scan_stats()).copies_read) FROM queries
		WHERE index_answers('items', '$op', q, tail => 'LIMIT 10') IS NOT NULL";

	find_truths($op);
	for my $structure (@structures)
	{
		my $label = "$structure, $metric_of{$op}, queries unlike the rows";

		make_index($structure, operator => $op);
		my $untaught = recall(operator => $op, truths => 'truths');
		my $untaught_work = sql($work);
		sql("SELECT resinfer_train_classifier('items_index', ARRAY(TABLE examples))");
		isnt(sql($work), $untaught_work, "$label: training on them changes the search");
		recall_reaches($untaught - 0.005, $op, "$label, no lower than the $untaught before");
		recall_reaches(0.96, $op, "$label, after training on 100 others");
		is( sql("SELECT abs(recall - recall('items', '$op', 'truths')) < 0.001
				FROM resinfer_measure_recall('items_index', ARRAY(SELECT q FROM queries))"),
			't', "$label: resinfer_measure_recall() agrees with a sequential scan");
		next if $op ne '<->';
		sql("SELECT resinfer_train_projection('items_index')");
		recall_reaches(0.96, $op, "$label, after a later refit");
	}
}

$node->append_conf('postgresql.conf', "wal_level = replica\nmax_wal_senders = 2");
$node->stop;
$node->start;
my $standby = start_standby('standby');
for my $function (qw(projection classifier))
{
	my (undef, undef, $error) = $standby->psql('postgres', "SELECT resinfer_train_$function('items_index')");
	like($error, qr/cannot execute resinfer_train_$function\(\) during recovery/,
		"a standby refuses to train the $function");
}
is($standby->safe_psql('postgres', "SELECT training_queries FROM resinfer_index_info('items_index')"),
	100, 'a standby can be inspected');

done_testing();
