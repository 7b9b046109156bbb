# A server with the functions of answers.sql, and checks that are made of them.
# TEST_STRUCTURES=ivf in the environment narrows a run to that structure.
package Answers;

use strict;
use warnings;
use Exporter 'import';
use IPC::Open2;
use MainJob qw(start_node);
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(@structures @operators %metric_of start_server sql quoted load
  create_index find_truths each_index keeps_promises recall_reaches);

our @structures = split ' ', $ENV{TEST_STRUCTURES} || 'ivf hnsw';
our @operators = ('<->', '<=>', '<#>');
our %metric_of = ('<->' => 'l2', '<=>' => 'cosine', '<#>' => 'ip');

my $node;
my ($to_psql, $from_psql);
my $end_mark = 'end of the script';

# Later calls to sql() go to a new database that has, and is named after, this extension.
sub start_server
{
	my ($extension) = @_;
	if (!$node)
	{
		$node = start_node('main');
		$node->append_conf('postgresql.conf', "autovacuum = off\nlog_statement = none");
		$node->reload;
	}
	$extension //= 'resinfer';
	$node->safe_psql('postgres', "CREATE DATABASE $extension");
	($to_psql, $from_psql) = ();
	open2($from_psql, $to_psql, qw(psql -XAtq -v ON_ERROR_STOP=1 -f - -d), $node->connstr($extension));
	sql("CREATE EXTENSION $extension CASCADE;" . slurp_file('test/lib/answers.sql'));
	return $node;
}

# Runs a script and returns its output.  One session serves all, which saves much time.
sub sql
{
	my ($script) = @_;
	my $output = '';

	print $to_psql "DISCARD ALL; SET client_min_messages = warning;\n$script;\n\\echo $end_mark\n";
	while (my $line = <$from_psql>)
	{
		return $output =~ s/\n\z//r if $line eq "$end_mark\n";
		$output .= $line;
	}
	die "psql failed, as the test's log shows, on: $script";
}

sub quoted
{
	my ($text) = @_;
	return "'" . ($text =~ s/'/''/gr) . "'";
}

# Makes the tables "items" and "queries" from expressions of i, the row's number.
sub load
{
	my (%given) = @_;
	my $dims = $given{dims} // 48;
	my $row = $given{row} // "clustered($dims, i % 20)";
	my $query = $given{query} // $row;
	my $seed = $given{seed} // 0.5;
	my $queries = $given{queries} // 100;

	sql("DROP TABLE IF EXISTS items, queries;
		SELECT setseed($seed);
		CREATE TABLE items (id int, v vector($dims));
		INSERT INTO items SELECT i, $row FROM generate_series(1, $given{rows}) i;
		CREATE TABLE queries AS SELECT i AS n, $query AS q FROM generate_series(1, $queries) i;
		ANALYZE items, queries;");
	return;
}

# Replaces the index "nearest".
sub create_index
{
	my ($operator, @options) = @_;
	sql("DROP INDEX IF EXISTS nearest;
		CREATE INDEX nearest ON items USING resinfer (v vector_$metric_of{$operator}_ops)
			WITH (${\ join ', ', @options})");
	return;
}

# Stores the true distances of "queries" in a table, by default "truths".
sub find_truths
{
	my ($operator, %given) = @_;
	my $table = $given{into} // 'truths';
	my $depth = $given{depth} // 10;
	my $filter = quoted($given{filter} // 'true');

	sql("DROP TABLE IF EXISTS $table;
		CREATE TABLE $table AS SELECT * FROM truths('items', '$operator', 'queries', $depth, $filter)");
	return;
}

# Calls the check with an operator and a label, once for each structure and class.
sub each_index
{
	my ($label, $check) = @_;
	for my $operator (@operators)
	{
		for my $structure (@structures)
		{
			create_index($operator, "structure = $structure");
			$check->($operator, "$label, $structure, $metric_of{$operator}");
		}
	}
	return;
}

# Scans to the end for one query, by default the first of "queries".
sub keeps_promises
{
	my ($operator, $label, %given) = @_;
	my $query = $given{query} // '(SELECT q FROM queries WHERE n = 1)';
	my $filter = quoted($given{filter} // 'true');
	my $exact = $given{exact} ? 'true' : 'false';
	my $settings = $given{settings} // '';
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql("$settings; SELECT broken_promise('items', '$operator', $query, $filter, $exact)"),
		'none', "$label: no promise is broken");
}

sub recall_reaches
{
	my ($least, $operator, $label, %given) = @_;
	my $truths = $given{truths} // 'truths';
	my $k = $given{k} // 10;
	my $filter = quoted($given{filter} // 'true');
	my $settings = $given{settings} // '';
	my $recall = sql("$settings; SELECT recall('items', '$operator', '$truths', $k, $filter)");
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return cmp_ok($recall, '>=', $least, sprintf '%s: recall %.3f', $label, $recall);
}

1;
