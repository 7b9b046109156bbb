# A reader's check takes no lock against VACUUM or training.  It must not mistake their work for
# damage, and must still find a row that the index lacks.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', settings => 'synchronous_commit = off');
my $as_reader = 'SET ROLE reader; SET client_min_messages = warning';

sql('CREATE ROLE reader; CREATE SEQUENCE checks; GRANT ALL ON checks TO reader');

sub checks { return sql('SELECT last_value FROM checks') }

# Waits until a whole check has run or one has failed, and returns the faults in the log.
sub await_check
{
	my $before = checks();
	my $faults = '';
	wait_until('a check', sub { ($faults .= log_faults()) || checks() > $before + 1 });
	return $faults;
}

# Rows that are rolled back can be removed whatever snapshot a check holds.
my $dead_rows = 'BEGIN;
	INSERT INTO items (v) SELECT random_point(40) FROM generate_series(1, 600);
	ROLLBACK;';
my $vacuum = 'VACUUM (INDEX_CLEANUP on, TRUNCATE off) items;';
my $train = "SELECT resinfer_train_projection('items_index');
	SELECT FROM resinfer_train_classifier('items_index',
		ARRAY(SELECT random_point(40) FROM generate_series(1, 20)));";

# The rows that a check was about to read vanish, or others take their places, or the model changes.
my @upsets = ($vacuum, "$vacuum $dead_rows", $vacuum, "$vacuum $dead_rows", "$vacuum $train");

for my $structure (@structures)
{
	make_table(600, dims => 40);
	make_index($structure, pruning => 'opq', lists => 1, m => 4, ef_construction => 8);
	sql("GRANT SELECT ON items TO reader; $train");
	log_faults();

	my $stop = start_load(
		[ [ 1, "$as_reader; SELECT nextval('checks'), resinfer_verify('items_index');" ] ],
		clients => 1);
	my $faults = await_check();
	my $pid = sql("SELECT pid FROM pg_stat_activity WHERE application_name = 'load'");
	for my $upset ((@upsets) x 3)
	{
		sql($dead_rows) if $upset !~ /train/;
		last if $faults ||= await_check();
		while_stopped($pid, $upset);
		last if $faults ||= await_check();
	}
	$stop->();
	is($faults, '', "$structure: a reader sees no damage beside VACUUM and training");
	$node->poll_query_until('postgres',
		"SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'load'")
	  or die 'the checks did not stop';
	is_whole($structure);
}

# An index that is not ready takes no inserts.
sub loses_row
{
	my ($definition) = @_;
	my $mark = "UPDATE pg_index SET indisready = %s WHERE indexrelid = 'items_index'::regclass";

	make_table(10, dims => 4);
	sql("GRANT SELECT ON items TO reader;
		CREATE INDEX items_index ON items USING resinfer $definition;" . sprintf $mark, 'false');
	add_rows(1);
	sql(sprintf $mark, 'true');
	return;
}

for my $definition ('(v)', '((subvector(v, 1, 2)::vector(2))) WHERE id > 5')
{
	loses_row($definition);
	like(
		error_of("SET ROLE reader; SELECT resinfer_verify('items_index')"),
		qr/NOTICE: .*lighter check.*XX002: .*is missing from the index/s,
		"a reader finds that a row is missing from an index on $definition");
}

# Before 17, an index's functions may rely on the search_path, and so may its owner's checks.
sql("CREATE FUNCTION head(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS
	'BEGIN RETURN ${\ ($node->pg_version >= 17 ? 'public.' : '')}subvector(v, 1, 2); END'");
loses_row('((head(v)::vector(2)))');
like(error_of("SELECT resinfer_verify('items_index')"),
	qr/XX002: .*is missing from the index/s, 'the owner finds it through a function of its own');

done_testing();
