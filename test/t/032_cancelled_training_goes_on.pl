# Training under VACUUM keeps its work when it is cancelled, unless that work is out of date.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main');

sub start_afresh
{
	my ($structure) = @_;
	make_table(0);
	make_index($structure);
	add_rows(2500);
	return;
}

# Leaves a pending generation that has a model, and returns its number.
sub cancel_after_fitting
{
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $pid = $session->query_safe('SELECT pg_backend_pid()');
	my $canceller = $node->background_psql('postgres');

	# These bytes of the metapage name the pending generation's model.
	$canceller->query_until(qr/started/, "CREATE EXTENSION IF NOT EXISTS pageinspect;
		SET statement_timeout = '${PostgreSQL::Test::Utils::timeout_default}s';
		\\echo started
		DO \$\$ BEGIN
			WHILE substr(get_raw_page('items_index', 0), 181, 4) = '\\xFFFFFFFF' LOOP
				PERFORM pg_sleep(0.002);
			END LOOP;
			PERFORM pg_cancel_backend($pid);
		END \$\$;\n");
	$session->query('SET vacuum_cost_delay = 1; SET vacuum_cost_limit = 20; VACUUM items');
	$canceller->quit;
	$session->quit;
	return pending_generation() || die 'training ended before it was cancelled';
}

for my $structure (@structures)
{
	start_afresh($structure);
	my $pending = cancel_after_fitting();
	my $cancellations = 0;
	for (my $patience = 2; info('state') eq 'untrained'; $patience *= 1.5)
	{
		my $messages =
		  error_of(sprintf 'SET statement_timeout = %d; VACUUM items', $patience);
		die $messages unless $messages =~ /^$|statement timeout/;
		$cancellations++ if $messages;
		is_whole("$structure, after $cancellations cancellations");
		sql("DELETE FROM items WHERE id % 300 = $cancellations");
		add_rows(10);
	}
	cmp_ok($cancellations, '>=', 3, "$structure: training was cancelled again and again");
	is(info('generation'), $pending, "$structure: and finished the generation it began");
	cmp_ok(recall(), '>=', $least_recall, "$structure: recall");

	start_afresh($structure);
	$pending = cancel_after_fitting();
	add_rows(1000);
	sql('VACUUM items');
	is(info("generation > $pending, state, trained_rows"),
		't|trained|3500', "$structure: a model that is stale when finished is replaced at once");
	is_whole("$structure, grown meanwhile");

	start_afresh($structure);
	cancel_after_fitting();
	sql('ALTER INDEX items_index SET (pruning = none); VACUUM items');
	is(info('pruning'), 'none', "$structure: so is one fitted under other options");
	is_whole("$structure, altered meanwhile");
}

done_testing();
