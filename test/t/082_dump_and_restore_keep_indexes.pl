# pg_dump's output, which runs with an empty search_path, restores rows and indexes.
use strict;
use warnings;
use MainJob;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main');
my $folder = PostgreSQL::Test::Utils::tempdir;
my $state = q{
	SELECT md5(string_agg(vector_send(embedding)::text, '' ORDER BY id)) FROM items;
	SELECT indexdef FROM pg_indexes WHERE tablename = 'items' ORDER BY 1;};

sub create_database
{
	my ($db) = @_;
	$node->safe_psql('postgres',
		"CREATE DATABASE $db; ALTER DATABASE $db SET search_path = public, extensions");
	return;
}

for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	create_database($extension);
	$node->safe_psql($extension,
		"CREATE SCHEMA extensions; CREATE EXTENSION $extension SCHEMA extensions CASCADE;"
		  . items_table());
	load_items($node, $extension, 5000);
	$node->safe_psql(
		$extension, '
		CREATE INDEX ON items USING resinfer (embedding);
		CREATE INDEX ON items USING resinfer (embedding vector_cosine_ops)
			WITH (structure = hnsw, target_recall = 0.99);');

	my %restore = (
		plain => [ 'psql', '-X', '--set=ON_ERROR_STOP=1', '--file' ],
		custom => [ 'pg_restore', '--exit-on-error', '--jobs=2' ]);
	for my $format (sort keys %restore)
	{
		my $db = "${extension}_$format";
		my ($program, @options) = @{ $restore{$format} };
		create_database($db);
		$node->command_ok([ 'pg_dump', "--format=$format", "--file=$folder/$db", $extension ],
			"$db: dumped");
		$node->command_ok([ $program, "--dbname=$db", @options, "$folder/$db" ],
			"$db: restored");
		is($node->safe_psql($db, $state), $node->safe_psql($extension, $state),
			"$db: the same bits and index definitions");
		$node->safe_psql($db, 'ANALYZE');
		searches_well($node, $db, "$db $_", $_) for '<->', '<=>';
	}
}

SKIP:
{
	skip 'this server has no pgvector', 1 unless server_has('vector');

	# The way from pgvector's type to ours that docs/pgvector.md gives.
	create_database('moved');
	$node->safe_psql('moved',
		'CREATE SCHEMA extensions; CREATE EXTENSION resinfer SCHEMA extensions');
	$node->command_ok(
		[ 'pg_dump', '--extension=plpgsql', '--exclude-schema=extensions',
			"--file=$folder/moved", 'resinfer_pgvector' ],
		'dumped without pgvector');
	$node->safe_psql('moved', slurp_file("$folder/moved") . 'ANALYZE;');
	is($node->safe_psql('moved', $state), $node->safe_psql('resinfer_pgvector', $state),
		"pgvector's dump restores into our type");
	searches_well($node, 'moved', 'moved from pgvector');
}

done_testing();
