# After pg_upgrade the old index files answer and take writes, with no REINDEX.  The old
# server is that of "scripts/test --upgrade-from", or else of the same version.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $old = start_node('old', install_path => $ENV{RESINFER_OLD_INSTALL}, checksums => 1);
my %operators = (ivf => '<->', hnsw => '<=>');

load(rows => 5000, queries => 50);
sql('
	CREATE INDEX ivf ON items USING resinfer (v) WITH (structure = ivf);
	CREATE INDEX hnsw ON items USING resinfer (v vector_cosine_ops)
		WITH (structure = hnsw);
	DELETE FROM items WHERE id % 11 = 0;
	VACUUM items;');
my $searches = join ';', map { nearest_sql($_) } sort values %operators;
my $answers = sql($searches);
$old->stop;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init(extra => ['--data-checksums']);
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
sql($new, 'ANALYZE');
is(sql($new, $searches), $answers, 'the answers are the same');
searches_well($new, "upgraded $_", $operators{$_}) for sort keys %operators;

sql($new, '
	UPDATE items SET v = v + v WHERE id % 11 = 1;
	DELETE FROM items WHERE id % 11 = 2;
	VACUUM items;');
searches_well($new, "written $_", $operators{$_}) for sort keys %operators;

done_testing();
