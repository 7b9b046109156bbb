# For tests of an index in use: a server with SQL functions that make rows and compare an
# index's answers with a sequential scan's.  A table T has the columns id and embedding,
# and the index T_index.
package LiveIndex;

use strict;
use warnings;
use Exporter 'import';
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(usleep);

our @EXPORT = qw(@structures @methods $least_recall live_node sql error_of make_table
  add_rows make_index info index_size recall is_whole wait_until start_load log_faults
  pending_generation);

our @structures = split ' ', $ENV{RESINFER_STRUCTURES} // 'ivf hnsw';
our @methods = qw(none adsampling res pca opq bits);

# The default target is 0.97; the rest is room for chance over 100 queries.
our $least_recall = 0.94;

my $functions = <<'SQL';
CREATE EXTENSION resinfer;

-- A point near one of 20 centres.  Region 0 varies most in its first dimensions; any
-- other lies elsewhere, and varies most in its last.
CREATE FUNCTION random_point(dims int, region int DEFAULT 0) RETURNS vector
LANGUAGE plpgsql AS $$
DECLARE
	centre float8 := floor(20 * random()) + 20 * region;
BEGIN
	RETURN ARRAY(
		SELECT sin(centre * j) / 4
			+ 8 * (random() - 0.5) / CASE region WHEN 0 THEN j + 1 ELSE dims + 2 - j END
		FROM generate_series(1, dims) j)::vector;
END $$;

CREATE FUNCTION by_index(tab regclass, q vector, k int) RETURNS int[]
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET enable_sort = off AS $$
DECLARE
	query text := format('SELECT id FROM %s ORDER BY embedding <-> $1 LIMIT $2', tab);
	ids int[];
	scans bigint := pg_stat_get_xact_numscans(format('%s_index', tab)::regclass);
BEGIN
	EXECUTE format('SELECT ARRAY(%s)', query) INTO ids USING q, k;
	ASSERT pg_stat_get_xact_numscans(format('%s_index', tab)::regclass) > scans,
		'the index was not used';
	RETURN ids;
END $$;

-- No index can serve a distance to which zero is added.
CREATE FUNCTION by_sort(tab regclass, q vector, k int) RETURNS int[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
	ids int[];
BEGIN
	EXECUTE format(
		'SELECT ARRAY(SELECT id FROM %s ORDER BY (embedding <-> $1) + 0 LIMIT $2)', tab)
		INTO ids USING q, k;
	RETURN ids;
END $$;

CREATE FUNCTION sorted(ids int[]) RETURNS int[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT unnest(ids) ORDER BY 1);

CREATE FUNCTION distances(tab regclass, q vector, ids int[], OUT result float8[])
LANGUAGE plpgsql STABLE AS $$
BEGIN
	EXECUTE format('SELECT array_agg(embedding <-> $1 ORDER BY array_position($2, id))
		FROM %s WHERE id = ANY ($2)', tab) INTO result USING q, ids;
END $$;

-- Being stable, these see one snapshot throughout.
CREATE FUNCTION check_whole_scan(tab regclass, q vector) RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
	got int[] := sorted(by_index(tab, q, NULL));
	expected int[] := sorted(by_sort(tab, q, NULL));
BEGIN
	ASSERT got = expected,
		format('a scan of %s gave %s rows of %s', tab, cardinality(got), cardinality(expected));
END $$;

-- Rows at one distance may come in any order.
CREATE FUNCTION check_exact_search(tab regclass, q vector) RETURNS void
LANGUAGE plpgsql STABLE SET resinfer.target_recall = 1 AS $$
DECLARE
	got float8[] := distances(tab, q, by_index(tab, q, 10));
	expected float8[] := distances(tab, q, by_sort(tab, q, 10));
BEGIN
	ASSERT got IS NOT DISTINCT FROM expected,
		format('exact search of %s gave %s, not %s', tab, got, expected);
END $$;

CREATE FUNCTION recall(tab regclass, q vector) RETURNS float8 LANGUAGE sql STABLE
RETURN (SELECT count(*) / 10.0 FROM (
	SELECT unnest(by_index(tab, q, 10)) INTERSECT SELECT unnest(by_sort(tab, q, 10))) found);
SQL

my %dimensions_of;

# Starts a node with these settings; the options are checksums, and those of Cluster's init.
sub live_node
{
	my ($name, $settings, %options) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);
	$options{extra} = ['--data-checksums'] if $options{checksums};
	$options{extra} //= ['--no-data-checksums'] if $node->pg_version >= 18;
	$node->init(%options);

	# Under wal_consistency_checking, a standby can lag by more than Cluster's max_wal_size.
	$node->append_conf('postgresql.conf', 'wal_keep_size = 1GB') if $options{allows_streaming};
	$node->append_conf('postgresql.conf',
		"autovacuum = off\njit = off\nlog_statement = none\nshared_buffers = 64MB\n"
		  . ($settings // ''));
	$node->start;
	sql($node, $functions);
	return $node;
}

sub sql
{
	my ($node, $sql) = @_;
	return $node->safe_psql('postgres', "SET client_min_messages = warning; $sql");
}

# What a script prints on stderr, with SQLSTATEs.
sub error_of
{
	my ($node, $sql) = @_;
	my (undef, undef, $messages) = $node->psql('postgres', "\\set VERBOSITY verbose\n$sql");
	return $messages;
}

# Options: table ("items"), dims (32), kind (such as "UNLOGGED").
sub make_table
{
	my ($node, $rows, %options) = @_;
	my $table = $options{table} // 'items';
	my $dims = $dimensions_of{$table} = $options{dims} // 32;
	my $kind = $options{kind} // '';
	sql($node, "DROP TABLE IF EXISTS $table;
		CREATE $kind TABLE $table (id serial, embedding vector($dims))");
	add_rows($node, $rows, %options);
	return;
}

# Options: table, region.  Each call draws other points, and each run the same.
sub add_rows
{
	my ($node, $rows, %options) = @_;
	my $table = $options{table} // 'items';
	my $region = $options{region} // 0;
	sql($node, "SELECT setseed(1.0 / nextval('${table}_id_seq'));
		INSERT INTO $table (embedding) SELECT random_point($dimensions_of{$table}, $region)
		FROM generate_series(1, $rows)");
	return;
}

# Options: table, and any of the index's.
sub make_index
{
	my ($node, $structure, %options) = @_;
	my $table = delete $options{table} // 'items';
	my $with = join '', map { ", $_ = $options{$_}" } sort keys %options;
	sql($node, "DROP INDEX IF EXISTS ${table}_index;
		CREATE INDEX ${table}_index ON $table USING resinfer (embedding)
		WITH (structure = $structure$with)");
	return;
}

sub info
{
	my ($node, $columns) = @_;
	return sql($node, "SELECT $columns FROM resinfer_index_info('items_index')");
}

sub index_size
{
	my ($node) = @_;
	return sql($node, "SELECT pg_relation_size('items_index')");
}

# Recall at 10 on "items".  Options: region, queries (100), settings (SQL to run first).
sub recall
{
	my ($node, %options) = @_;
	my $region = $options{region} // 0;
	my $queries = $options{queries} // 100;
	return sql($node, ($options{settings} // '') . ";
		DO 'BEGIN PERFORM setseed(-0.5); END';
		SELECT avg(recall('items', random_point($dimensions_of{items}, $region)))
		FROM generate_series(1, $queries)");
}

# One test: a scan returns each row once, exact search is right, and the verifier agrees.
sub is_whole
{
	my ($node, $label, $table) = @_;
	$table //= 'items';
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		error_of($node, "SELECT setseed(-0.25);
			SELECT check_whole_scan('$table', q), check_exact_search('$table', q)
			FROM random_point($dimensions_of{$table}) q;
			SELECT resinfer_verify('${table}_index')"),
		'', "$label: the index is whole");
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

# Starts pgbench on scripts, given as [weight, text], and returns a function that stops it
# and gives its messages.  Options: clients (2), seed (1).
sub start_load
{
	my ($node, $scripts, %options) = @_;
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
			$node->connstr('postgres') . ' application_name=load'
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
	my ($node, $expected) = @_;
	my $log = slurp_file($node->logfile, $node->{faults_read} // 0);
	$node->{faults_read} += length $log;
	return join "\n", grep { !($expected && /$expected/) }
	  $log =~ /^.*(?:WARNING:|ERROR:|FATAL:|PANIC:|TRAP:|terminated by signal).*$(?:\n.*DETAIL:.*)?/mg;
}

# The number of the generation that is being trained, or 0; see docs/storage.md.
sub pending_generation
{
	my ($node) = @_;
	my $page = pack 'H*', sql($node, "CREATE EXTENSION IF NOT EXISTS pageinspect;
		SELECT encode(get_raw_page('items_index', 0), 'hex')");
	return unpack '@176 L', $page;
}

1;
