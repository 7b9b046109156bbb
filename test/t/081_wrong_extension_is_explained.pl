# Creating the wrong one of the two extensions, or both, fails and says what to do.  Creating one
# apart from pgvector warns.
use strict;
use warnings;
use Harness;
use Test::More;

plan skip_all => 'this server has no pgvector' unless server_has('vector');

start_node('main', bare => 1);
my $databases = 0;

sub refused
{
	my ($name, $setup, $statement, $message) = @_;
	create_database('db' . ++$databases);
	sql("CREATE SCHEMA other; $setup");
	like(error_of($statement), qr/ERROR: .*$message/s, $name);
	return;
}

my $use_other = qr/beside pgvector.*HINT: +Use CREATE EXTENSION resinfer_pgvector/s;
refused('resinfer after pgvector',
	'CREATE EXTENSION vector', 'CREATE EXTENSION resinfer', $use_other);
refused('resinfer after pgvector in another schema',
	'CREATE EXTENSION vector SCHEMA other', 'CREATE EXTENSION resinfer', $use_other);
refused('resinfer after resinfer_pgvector',
	'CREATE EXTENSION resinfer_pgvector CASCADE',
	'CREATE EXTENSION resinfer', qr/already provides the index.*HINT: +Use CREATE INDEX/s);
refused('resinfer_pgvector without pgvector',
	'', 'CREATE EXTENSION resinfer_pgvector', qr/required extension "vector".*CASCADE/s);
refused('resinfer_pgvector after resinfer',
	'CREATE EXTENSION resinfer; CREATE EXTENSION vector SCHEMA other',
	'CREATE EXTENSION resinfer_pgvector', qr/HINT: .*DROP EXTENSION resinfer first/);
refused("a type that hides pgvector's",
	'CREATE EXTENSION vector SCHEMA other; CREATE TABLE vector (x int)',
	'CREATE EXTENSION resinfer_pgvector', qr/type vector in schema public.*SCHEMA other/s);
refused("an operator that hides pgvector's",
	'CREATE EXTENSION vector SCHEMA other;
	 CREATE OPERATOR <-> (LEFTARG = other.vector, RIGHTARG = other.vector,
		FUNCTION = other.l1_distance)',
	'CREATE EXTENSION resinfer_pgvector', qr/operator <-> in schema public.*SCHEMA other/s);

create_database('apart');
sql('CREATE SCHEMA "an ext"; CREATE EXTENSION vector SCHEMA "an ext"; CREATE TABLE t (v "an ext".vector(2))');
my ($remedy) = error_of('CREATE EXTENSION resinfer_pgvector') =~ /WARNING: .*HINT: .*(ALTER EXTENSION .*?)\.$/ms;
is(error_of(qq{$remedy; CREATE INDEX ON t USING resinfer (v "an ext".vector_cosine_ops, (v IS NULL));
		CREATE INDEX ON t USING resinfer ((v::"an ext".halfvec(2)) "an ext".halfvec_ip_ops)}),
	'', "apart from pgvector, a warning has the command that makes its schema's class names work");
unlike(error_of('DROP EXTENSION resinfer_pgvector CASCADE; CREATE EXTENSION resinfer_pgvector SCHEMA "an ext"'),
	qr/WARNING|ERROR/, 'beside pgvector there is none');

done_testing();
