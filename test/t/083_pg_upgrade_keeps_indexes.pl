# After pg_upgrade the old index files answer and take writes, with no REINDEX.  The old
# server is that of "scripts/test --upgrade-from", or else of the same version.
use strict;
use warnings;
use MainJob;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

# The default for checksums depends on the version, and the two must agree.
my @initdb = (extra => ['--data-checksums']);
my $old = start_node('old', install_path => $ENV{RESINFER_OLD_INSTALL}, @initdb);
my %operators = (ivf => '<->', hnsw => '<=>');

$old->safe_psql('postgres', 'CREATE EXTENSION resinfer; ' . items_table());
load_items($old, 'postgres', 5000);
$old->safe_psql(
	'postgres', '
	CREATE INDEX ivf ON items USING resinfer (embedding) WITH (structure = ivf);
	CREATE INDEX hnsw ON items USING resinfer (embedding vector_cosine_ops)
		WITH (structure = hnsw);
	DELETE FROM items WHERE id % 11 = 0;
	VACUUM items;');
my $query = $old->safe_psql('postgres', 'SELECT q FROM queries WHERE id = 1');
my $searches = join ';', map { nearest_sql($query, $_) } sort values %operators;
my $answers = $old->safe_psql('postgres', $searches);
$old->stop;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init(@initdb);
chdir $new->basedir or die "could not enter the new node's folder: $!";
my $upgraded = run_log(
	[
		'pg_upgrade', '--no-sync',
		'--old-bindir' => $old->config_data('--bindir'),
		'--new-bindir' => $new->config_data('--bindir'),
		'--old-datadir' => $old->data_dir,
		'--new-datadir' => $new->data_dir,
		'--old-port' => $old->port,
		'--new-port' => $new->port,
		'--socketdir' => $new->host
	]);
ok($upgraded, 'pg_upgrade from ' . $old->pg_version . ' to ' . $new->pg_version)
  or die map { slurp_file($_) } glob 'pgdata/pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log';
chdir '/';

$new->start;
$new->safe_psql('postgres', 'ANALYZE');
is($new->safe_psql('postgres', $searches), $answers, 'the answers are the same');
searches_well($new, 'postgres', "upgraded $_", $operators{$_}) for sort keys %operators;

$new->safe_psql(
	'postgres', '
	UPDATE items SET embedding = embedding + embedding WHERE id % 11 = 1;
	DELETE FROM items WHERE id % 11 = 2;
	VACUUM items;');
searches_well($new, 'postgres', "written $_", $operators{$_}) for sort keys %operators;

done_testing();
