# pg_dump's output, which runs with an empty search_path, restores rows and indexes.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', bare => 1);
my $folder = PostgreSQL::Test::Utils::tempdir;
my $state = q{
	SELECT md5(string_agg(vector_send(v)::text, '' ORDER BY id)) FROM items;
	SELECT indexdef FROM pg_indexes WHERE tablename = 'items' ORDER BY 1;};

sub new_database
{
	my ($db) = @_;
	create_database($db);
	sql("ALTER DATABASE $db SET search_path = public, extensions");
	return;
}

for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	new_database($extension);
	add_functions("CREATE SCHEMA extensions; CREATE EXTENSION $extension SCHEMA extensions CASCADE");
	load(rows => 5000, queries => 50);
	sql('
		CREATE INDEX ON items USING resinfer (v);
		CREATE INDEX ON items USING resinfer (v vector_cosine_ops)
			WITH (structure = hnsw, target_recall = 0.99);');

	my %restore = (
		plain => [ 'psql', '-X', '--set=ON_ERROR_STOP=1', '--file' ],
		custom => [ 'pg_restore', '--exit-on-error', '--jobs=2' ]);
	for my $format (sort keys %restore)
	{
		my $db = "${extension}_$format";
		my ($program, @options) = @{ $restore{$format} };
		new_database($db);
		$node->command_ok([ 'pg_dump', "--format=$format", "--file=$folder/$db", $extension ],
			"$db: dumped");
		$node->command_ok([ $program, "--dbname=$db", @options, "$folder/$db" ],
			"$db: restored");
		is(sql($state), $node->safe_psql($extension, $state),
			"$db: the same bits and index definitions");
		sql('ANALYZE');
		searches_well("$db $_", $_) for '<->', '<=>';
	}
}

SKIP:
{
	skip 'this server has no pgvector', 1 unless server_has('vector');

	# The way from pgvector's type to ours that docs/pgvector.md gives.
	new_database('moved');
	sql('CREATE SCHEMA extensions; CREATE EXTENSION resinfer SCHEMA extensions');
	$node->command_ok(
		[ 'pg_dump', '--extension=plpgsql', '--exclude-schema=extensions',
			"--file=$folder/moved", 'resinfer_pgvector' ],
		'dumped without pgvector');
	sql(slurp_file("$folder/moved") . 'ANALYZE;');
	is(sql($state), $node->safe_psql('resinfer_pgvector', $state),
		"pgvector's dump restores into our type");
	searches_well('moved from pgvector');
}

done_testing();
