# What the TAP tests share: servers, tables, and checks that are made of the functions in
# answers.sql.  A table T has the columns id and v, and the index T_index.
#
# A function acts on the node that is its first argument, or else on the node started last.
# TEST_STRUCTURES=ivf in the environment narrows a run to that structure.
package Harness;

use strict;
use warnings;
use Exporter 'import';
use IPC::Open2;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Scalar::Util qw(blessed);
use Test::More;
use Time::HiRes qw(usleep);

our @EXPORT = qw(@structures @methods @operators %metric_of $least_recall $id_columns $many_columns
  server_has start_node start_standby restart_node create_database use_database add_functions add_list_functions
  sql error_of quoted wait_until wait_for start_load log_faults while_stopped
  row_of make_table add_rows make_queries load make_index each_index
  info index_size index_file index_page pending_generation
  find_truths recall recall_reaches keeps_promises is_whole lists_are_whole nearest_sql searches_well);

our @structures = split ' ', $ENV{TEST_STRUCTURES} || 'ivf hnsw';
our @methods = qw(none adsampling res pca opq bits);
our @operators = ('<->', '<=>', '<#>');
our %metric_of = ('<->' => 'l2', '<=>' => 'cosine', '<#>' => 'ip');

# The default target is 0.97; the rest is room for chance.
our $least_recall = 0.94;

# Columns to declare on any table, which check_masked_scans() filters by.
our $id_columns = '(id % 7), id';

# With these a page has room for only 16 entries, so a small table has cells of several lists.
our $many_columns = join ', ', $id_columns, ('id') x 29;

my $functions = slurp_file('test/lib/answers.sql');
my $latest_node;
my %dimensions_of;

# Returns the arguments, with a node as the first.
sub with_node
{
	return blessed($_[0]) && $_[0]->isa('PostgreSQL::Test::Cluster') ? @_ : ($latest_node, @_);
}

sub database_of { return $_[0]{database} // 'postgres' }

#
# Servers
#

sub server_has
{
	my ($extension) = @_;
	my ($sharedir) = run_command([ 'pg_config', '--sharedir' ]);
	return -f "$sharedir/extension/$extension.control";
}

# Starts a node whose database has resinfer and the functions of answers.sql.  The options
# are those of Cluster's new and init, and:
#
#   settings     lines for postgresql.conf
#   checksums    whether pages have them
#   bare         leaves the database empty
#   one_session  makes sql() keep its connection, which saves much time
sub start_node
{
	my ($name, %options) = @_;
	my $node = $latest_node = PostgreSQL::Test::Cluster->new($name, %options);
	my @checksums = $options{checksums} ? '--data-checksums' : $node->pg_version >= 18 ? '--no-data-checksums' : ();

	$node->{one_session} = $options{one_session};
	$node->init(%options, extra => [ @checksums, @{ $options{extra} // [] } ]);

	# Under wal_consistency_checking, a standby can lag by more than Cluster's max_wal_size.
	$node->append_conf('postgresql.conf', 'wal_keep_size = 1GB') if $options{allows_streaming};
	$node->append_conf('postgresql.conf',
		"autovacuum = off\nlog_statement = none\nshared_buffers = 64MB\n" . ($options{settings} // ''));
	$node->start;
	add_functions('CREATE EXTENSION resinfer') unless $options{bare};
	return $node;
}

sub start_standby
{
	my ($primary, $name, $settings) = with_node(@_);
	my $standby = PostgreSQL::Test::Cluster->new($name);

	$primary->backup($name);
	$standby->init_from_backup($primary, $name, has_streaming => 1);
	$standby->append_conf('postgresql.conf', $settings // '');
	$standby->start;
	return $standby;
}

# Cluster's restart would pass by the script that starts a server under a memory checker.
sub restart_node
{
	my ($node) = with_node(@_);
	$node->stop;
	$node->start;
	return;
}

# Later calls go to this database.
sub use_database
{
	my ($node, $database) = with_node(@_);
	$node->{database} = $database;
	delete $node->{session};
	return;
}

# Makes a database for later calls.  A script, if given, is that of add_functions().
sub create_database
{
	my ($node, $database, $script) = with_node(@_);
	$node->safe_psql('postgres', "CREATE DATABASE $database");
	use_database($node, $database);
	add_functions($node, $script) if $script;
	return;
}

# Runs a script that provides the type vector, and then answers.sql.
sub add_functions
{
	my ($node, $script) = with_node(@_);
	sql($node, $_) for $script, $functions;
	return;
}

sub add_list_functions
{
	my ($node) = with_node(@_);
	sql($node, slurp_file('test/lib/lists.sql'));
	return;
}

#
# Running SQL
#

# Runs a script in a session with default settings, and returns its output.
sub sql
{
	my ($node, $script) = with_node(@_);
	my $end_mark = 'end of the script';
	my $output = '';

	$script = "SET client_min_messages = warning;\n$script";
	return $node->safe_psql(database_of($node), $script) unless $node->{one_session};

	my ($from_psql, $to_psql) = @{ $node->{session} //= [] };
	if (!$to_psql)
	{
		open2($from_psql, $to_psql, qw(psql -XAtq -v ON_ERROR_STOP=1 -f - -d), $node->connstr(database_of($node)));
		$node->{session} = [ $from_psql, $to_psql ];
	}
	print $to_psql "DISCARD ALL; $script;\n\\echo $end_mark\n";
	while (my $line = <$from_psql>)
	{
		return $output =~ s/\n\z//r if $line eq "$end_mark\n";
		$output .= $line;
	}
	die "psql failed, as the test's log shows, on: $script";
}

# What a script prints on stderr, with SQLSTATEs.
sub error_of
{
	my ($node, $script) = with_node(@_);
	my (undef, undef, $messages) = $node->psql(database_of($node), "\\set VERBOSITY verbose\n$script");
	return $messages;
}

sub quoted
{
	my ($text) = @_;
	return "'" . ($text =~ s/'/''/gr) . "'";
}

sub wait_until
{
	my ($what, $condition) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;
	until ($condition->())
	{
		die "timed out waiting for $what" if time > $deadline;
		usleep(5_000);
	}
	return;
}

# Repeats a query until it gives something, and returns that.
sub wait_for
{
	my ($node, $query) = with_node(@_);
	my $result;
	wait_until($query, sub { $result = sql($node, $query) });
	return $result;
}

# Holds a backend still, wherever it is, while a script runs.
sub while_stopped
{
	my ($node, $pid, $script) = with_node(@_);

	# It may have been stopped with a lock that the script needs.
	local $SIG{ALRM} = sub { kill 'CONT', $pid };
	alarm 1;
	kill 'STOP', $pid;
	sql($node, $script);
	kill 'CONT', $pid;
	alarm 0;
	return;
}

# Starts pgbench on scripts, given as [weight, text], and returns a function that stops it
# and gives its messages.  Options: clients (2), seed (1).
sub start_load
{
	my ($node, $scripts, %options) = with_node(@_);
	my $folder = PostgreSQL::Test::Utils::tempdir;
	my @files = map {
		append_to_file("$folder/$_", "$scripts->[$_][1]\n");
		"--file=$folder/$_\@$scripts->[$_][0]"
	} 0 .. $#$scripts;
	my $run = IPC::Run::start(
		[
			'pgbench', '--no-vacuum', '--time=3600', @files,
			'--client=' . ($options{clients} // 2),
			'--random-seed=' . ($options{seed} // 1),
			$node->connstr(database_of($node)) . ' application_name=load'
		],
		'<', \undef, '>&', "$folder/output");
	return sub {
		$run->signal('TERM');
		$run->finish;
		return slurp_file("$folder/output");
	};
}

# Lines of the server's log since the last call that tell of a fault, less those expected.
sub log_faults
{
	my ($node, $expected) = with_node(@_);
	my $log = slurp_file($node->logfile, $node->{faults_read} // 0);
	$node->{faults_read} += length $log;
	return join "\n", grep { !($expected && /$expected/) }
	  $log =~ /^.*(?:WARNING:|ERROR:|FATAL:|PANIC:|TRAP:|terminated by signal).*$(?:\n.*DETAIL:.*)?/mg;
}

#
# Tables and indexes
#

# An expression for a row, from one for its element j.  It is evaluated anew for each i.
sub row_of
{
	my ($dims, $element) = @_;
	return "ARRAY(SELECT $element FROM generate_series(1, $dims) j WHERE i = i)::real[]::vector";
}

# Options: dims (32), kind (such as "UNLOGGED"), and those of add_rows().
sub make_table
{
	my ($node, $rows, %options) = with_node(@_);
	my $table = $options{table} // 'items';
	my $dims = $dimensions_of{$table} = $options{dims} // 32;
	my $kind = $options{kind} // '';

	sql($node, "DROP TABLE IF EXISTS $table; CREATE $kind TABLE $table (id serial, v vector($dims))");
	add_rows($node, $rows, %options);
	return;
}

# Options: table ("items"); row, an expression of the row's number i, or else region; and
# seed.  Without a seed each call draws other points, and each run the same.
sub add_rows
{
	my ($node, $rows, %options) = with_node(@_);
	my $table = $options{table} // 'items';
	my $row = $options{row} // "random_point($dimensions_of{$table}, ${\ ($options{region} // 0)})";
	my $seed = $options{seed} // "1.0 / nextval('${table}_id_seq')";

	sql($node, "SELECT setseed($seed); INSERT INTO $table (v) SELECT $row FROM generate_series(1, $rows) i");
	return;
}

# Makes the table "queries" from an expression of i, the query's number.
sub make_queries
{
	my ($node, $count, $query) = with_node(@_);
	sql($node, "DROP TABLE IF EXISTS queries; SELECT setseed(-0.75);
		CREATE TABLE queries AS SELECT i AS n, $query AS q FROM generate_series(1, $count) i;
		ANALYZE queries");
	return;
}

# Makes and analyzes "items" and "queries".  Options: rows, dims (48), row, seed, and
# queries (100) and query, which is like a row unless given.
sub load
{
	my ($node, %options) = with_node(@_);
	my $dims = $options{dims} // 48;
	my $row = $options{row} // "clustered($dims, i % 20)";

	make_table($node, $options{rows}, dims => $dims, row => $row, seed => $options{seed} // 0.5);
	make_queries($node, $options{queries} // 100, $options{query} // $row);
	sql($node, 'ANALYZE items');
	return;
}

# Replaces a table's index.  Options: table, operator (<->), columns to declare, and any of the
# index's.
sub make_index
{
	my ($node, $structure, %options) = with_node(@_);
	my $table = delete $options{table} // 'items';
	my $metric = $metric_of{ delete $options{operator} // '<->' };
	my $columns = join ', ', "v vector_${metric}_ops", delete $options{columns} || ();
	my $with = join '', map { ", $_ = $options{$_}" } sort keys %options;

	sql($node, "DROP INDEX IF EXISTS ${table}_index;
		CREATE INDEX ${table}_index ON $table USING resinfer ($columns)
		WITH (structure = $structure$with)");
	return;
}

# Calls the check with an operator and a label, once for each structure and class.
sub each_index
{
	my ($node, $label, $check) = with_node(@_);
	for my $operator (@operators)
	{
		for my $structure (@structures)
		{
			make_index($node, $structure, operator => $operator);
			$check->($operator, "$label, $structure, $metric_of{$operator}");
		}
	}
	return;
}

sub info
{
	my ($node, $columns) = with_node(@_);
	return sql($node, "SELECT $columns FROM resinfer_index_info('items_index')");
}

sub index_size
{
	my ($node) = with_node(@_);
	return sql($node, "SELECT pg_relation_size('items_index')");
}

sub index_file
{
	my ($node) = with_node(@_);
	return $node->data_dir . '/' . sql($node, "SELECT pg_relation_filepath('items_index')");
}

sub index_page
{
	my ($node, $block) = with_node(@_);
	return pack 'H*', sql($node, "CREATE EXTENSION IF NOT EXISTS pageinspect;
		SELECT encode(get_raw_page('items_index', $block), 'hex')");
}

# The number of the generation that is being trained, or 0; see docs/storage.md.
sub pending_generation
{
	my ($node) = with_node(@_);
	return unpack '@176 L', index_page($node, 0);
}

#
# Checks
#

# Stores the true distances of "queries".  Options: into ("truths"), depth (10), filter.
sub find_truths
{
	my ($node, $operator, %options) = with_node(@_);
	my $table = $options{into} // 'truths';
	my $depth = $options{depth} // 10;
	my $filter = quoted($options{filter} // 'true');

	sql($node, "DROP TABLE IF EXISTS $table;
		CREATE TABLE $table AS SELECT * FROM truths('items', '$operator', 'queries', $depth, $filter)");
	return;
}

# Recall on "items".  The queries are those of the table `truths`, or else a number
# `queries` (100) of random points in `region`.  Other options: operator (<->), k (10),
# filter, and settings, which is SQL to run first.
sub recall
{
	my ($node, %options) = with_node(@_);
	my $operator = $options{operator} // '<->';
	my $k = $options{k} // 10;
	my $filter = quoted($options{filter} // 'true');
	my $truths = $options{truths} // do {
		my $points = quoted("(SELECT random_point($dimensions_of{items}, ${\ ($options{region} // 0)}) AS q
			FROM generate_series(1, ${\ ($options{queries} // 100)})) points");
		"truths('items', '$operator', $points, $k, $filter)";
	};

	return sql($node, ($options{settings} // '') . "; DO 'BEGIN PERFORM setseed(-0.5); END';
		SELECT recall('items', '$operator', ${\ quoted($truths)}, $k, $filter)");
}

# The options are those of recall(), but the queries are by default those of find_truths().
sub recall_reaches
{
	my ($node, $least, $operator, $label, %options) = with_node(@_);
	my $recall = recall($node, operator => $operator, truths => 'truths', %options);
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return cmp_ok($recall, '>=', $least, sprintf '%s: recall %.3f', $label, $recall);
}

# Holds one query, by default the first of "queries", to broken_promise().  Options: query,
# filter, exact, settings.
sub keeps_promises
{
	my ($node, $operator, $label, %options) = with_node(@_);
	my $query = $options{query} // '(SELECT q FROM queries WHERE n = 1)';
	my $filter = quoted($options{filter} // 'true');
	my $exact = $options{exact} ? 'true' : 'false';
	my $settings = $options{settings} // '';
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql($node, "$settings; SELECT broken_promise('items', '$operator', $query, $filter, $exact)"),
		'none', "$label: no promise is broken");
}

# One test: a scan returns each row once, also under a mask if the index has $id_columns, exact
# search is right, and the verifier agrees.  Unlike keeps_promises(), this holds while other
# sessions write and train.
sub is_whole
{
	my ($node, $label, $table) = with_node(@_);
	$table //= 'items';
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		error_of($node, "SELECT setseed(-0.25);
			SELECT check_whole_scan('$table', q), check_exact_search('$table', q)
			FROM random_point($dimensions_of{$table}) q;
			SELECT check_masked_scans('$table', random_point($dimensions_of{$table}))
			FROM pg_index WHERE indexrelid = '${table}_index'::regclass AND indnatts > 1;
			SELECT resinfer_verify('${table}_index')"),
		'', "$label: the index is whole");
}

# The same through all the lists of an IVF index, after add_list_functions().
sub lists_are_whole
{
	my ($node, $label) = with_node(@_);
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		error_of($node, "SELECT setseed(-0.25);
			SELECT check_all_lists(random_point($dimensions_of{items}));
			SELECT check_masked_scans('items', random_point($dimensions_of{items}))
			FROM pg_index WHERE indexrelid = 'items_index'::regclass AND indnatts > 1;
			SELECT resinfer_verify('items_index')"),
		'', "$label: the lists are whole");
}

# The plain search for the first of "queries", with the vector written out.
sub nearest_sql
{
	my ($node, $operator) = with_node(@_);
	my $query = sql($node, 'SELECT q FROM queries WHERE n = 1');
	return "SELECT id FROM items ORDER BY v ${\ ($operator // '<->')} '$query' LIMIT 10";
}

# The product's main job, for tests of what surrounds it.  After load(), checks whichever
# index the planner chooses for the operator, by default <->.
sub searches_well
{
	my ($node, $label, $operator) = with_node(@_);
	$operator //= '<->';
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $plan = sql($node, 'EXPLAIN ' . nearest_sql($node, $operator));
	my ($index) = $plan =~ /Custom Scan \(resinfer\).*?Index: (\w+)/s;
	ok($index, "$label: the planner chooses an index") or return diag($plan);
	is(sql($node, "SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam WHERE c.oid = '$index'::regclass"),
		'resinfer', "$label: the index is ours");
	recall_reaches($node, $least_recall, $operator, $label, truths => "truths('items', '$operator', 'queries', 10)");
	keeps_promises($node, $operator, $label);
	unlike(error_of($node, "SELECT resinfer_verify('$index')"), qr/\S/, "$label: the index is sound");
	return;
}

1;
