# With no stored queries, recall for queries unlike the rows is at most a point under the
# target with IVF, and three with HNSW.
use strict;
use warnings;
use Harness;
use Test::More;

my %shortfall = (ivf => 0.01, hnsw => 0.03);
my $filter = 'id % 7 = 3';

start_node('main', one_session => 1);

# Makes the truths of 400 queries, in tables that are named after their kind.  A condition
# may name the rows that will be left to search.
sub prepare_kind
{
	my ($kind, $query, $rows) = @_;

	$rows //= 'true';
	make_queries(400, $query);
	sql("DROP TABLE IF EXISTS searched; CREATE TABLE searched AS SELECT * FROM items WHERE $rows");
	for my $op (@operators)
	{
		my $name = "${kind}_$metric_of{$op}";

		sql("CREATE TABLE $name AS SELECT * FROM truths('searched', '$op', 'queries', 100);
			CREATE TABLE ${name}_few AS TABLE $name LIMIT 100;
			CREATE TABLE ${name}_filtered AS
				SELECT * FROM truths('searched', '$op', '(TABLE queries LIMIT 200) some_queries', 10, '$filter')");
	}
	return;
}

sub holds_for
{
	my ($kind, $structure, $op) = @_;
	my $name = "${kind}_$metric_of{$op}";
	my $label = "$structure, $metric_of{$op}, $kind";
	my $least = 0.97 - $shortfall{$structure};

	recall_reaches($least, $op, "$label, k = $_", truths => $name, k => $_) for 1, 10;
	recall_reaches($least, $op, "$label, k = 100", truths => "${name}_few", k => 100);
	recall_reaches($least, $op, "$label, filtered", truths => "${name}_filtered", filter => $filter);
	recall_reaches($_ - $shortfall{$structure}, $op, "$label, target $_",
		truths => $name, settings => "SET resinfer.target_recall = $_") for 0.9, 0.99;
	return;
}

# Runs a check on each index.  One that always searched exactly would pass any.
sub each_approximate_index
{
	my ($check) = @_;
	for my $op (@operators)
	{
		for my $structure (@structures)
		{
			make_index($structure, operator => $op);
			is(info('effort IS NOT NULL, training_queries'), 't|0',
				"$structure, $metric_of{$op}: the index is approximate, and has no stored queries");
			$check->($structure, $op);
		}
	}
	return;
}

# A row's nearest rows are its own group.  A fresh query has no group.
make_table(6000, row => 'scattered(32, i / 12, 0.002)', seed => 0.5);
prepare_kind('fresh', 'scattered(32, -i, 0)');
each_approximate_index(sub { holds_for('fresh', @_) });

make_table(6000, row => 'scattered(32, i % 40, 0.8)', seed => 0.5);
prepare_kind('midway', '(SELECT avg(scattered(32, c % 40, 0.8)) FROM unnest(ARRAY[i, i + 1 + i / 40]) c)');
prepare_kind('noisy', 'scattered(32, i % 40, 3)');
each_approximate_index(sub { holds_for('midway', @_); holds_for('noisy', @_) });

# Too few rows go for VACUUM to train, so the model still describes the cluster.
make_table(6000, row => 'scattered(32, i % 6, 0.3)', seed => 0.5);
sql('CREATE TABLE doomed AS SELECT * FROM items WHERE id % 6 = 0');
prepare_kind('deleted', 'scattered(32, 0, 0.3)', 'id % 6 <> 0');
each_approximate_index(
	sub {
		my $generation = info('generation');

		sql('DELETE FROM items WHERE id % 6 = 0; VACUUM items');
		is(info('generation'), $generation, "$_[0], $metric_of{$_[1]}: the deletion causes no training");
		holds_for('deleted', @_);
		sql('DROP INDEX items_index; INSERT INTO items TABLE doomed');
	});

done_testing();
