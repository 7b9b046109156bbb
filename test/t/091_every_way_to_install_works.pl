# The Debian package, the PGXN archive and a git clone each install, away from the
# checkout, an extension that does its main job.  Each goes into its own copy of a server.
use strict;
use warnings;
use File::Path qw(make_path);
use JSON::PP;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my ($major) = (run_command([ 'pg_config', '--version' ]))[0] =~ /(\d+)/;
my $prefix = "/usr/lib/postgresql/$major";
plan skip_all => "Debian's PostgreSQL $major is not installed"
  unless -x "$prefix/bin/postgres" && -d "/usr/include/postgresql/$major/server";
$ENV{PG_CONFIG} = "$prefix/bin/pg_config";

my $folder = PostgreSQL::Test::Utils::tempdir;
my $meta = decode_json(slurp_file('META.json'));
my $version = $meta->{version};

for my $extension (qw(resinfer resinfer_pgvector))
{
	like(slurp_file("$extension.control"), qr/^default_version = '\Q$version\E'$/m,
		"$extension.control has the release's version");
	is($meta->{provides}{$extension}{version}, $version, "META.json provides $extension");
}

# Copies the server without us, lets $install add to the copy, and tries the result.
sub installs
{
	my ($name, $install) = @_;
	my $tree = "$folder/$name";
	make_path($tree);
	system_or_bail('tar', '-c', '-f', "$tree.tar", '-C', '/', '--exclude=resinfer*',
		'--exclude=bitcode', ".$prefix", "./usr/share/postgresql/$major");
	system_or_bail('tar', '-x', '-f', "$tree.tar", '-C', $tree);
	$install->($tree);

	my $node = start_node($name, install_path => "$tree$prefix");
	load(rows => 5000, queries => 50);
	sql('CREATE INDEX ON items USING resinfer (v)');
	searches_well($name);
	return $node;
}

# Unoptimised, which is quicker.  The package has the default flags.
sub make_install
{
	my ($source, $tree) = @_;
	system_or_bail('make', '-s', '-C', $source, 'install', "DESTDIR=$tree", 'COPT=-O0 -g0');
	return;
}

# A repository that holds the files under test, whether or not they are committed.
my @git = ('git', '-C', "$folder/origin", '-c', 'user.name=test', '-c', 'user.email=');
system_or_bail('git', 'init', '-q', "$folder/origin");
system_or_bail('cp', '-R', glob('* .gitignore'), "$folder/origin");
system_or_bail(@git, 'add', '--all');
system_or_bail(@git, 'commit', '-q', '-m', 'Test');

my $clone = "$folder/source";
system_or_bail('git', 'clone', '-q', "file://$folder/origin", $clone);
my $node = installs(clone => sub { make_install($clone, @_) });

make_path("$clone/sql/upgrade/$version--next");
append_to_file("$clone/sql/upgrade/$version--next/$_.sql",
	"CREATE FUNCTION added_to_$_\@FLOAT32\@() RETURNS int RETURN 1;\n")
  for qw(type index);
make_install($clone, "$folder/clone");
is( $node->safe_psql(
		'postgres',
		"ALTER EXTENSION resinfer UPDATE TO 'next'; SELECT added_to_type() + added_to_index()"),
	2,
	'an upgrade of resinfer runs both parts');
is_deeply([ slurp_file("$clone/sql/resinfer_pgvector--$version--next.sql") =~ /added_to_\w+/g ],
	['added_to_index_float32'], "an upgrade of resinfer_pgvector has the index's part only");
system_or_bail('make', '-s', '-C', $clone, 'uninstall', "DESTDIR=$folder/clone");
is((run_command([ 'find', "$folder/clone", '-name', 'resinfer*' ]))[0],
	'', 'make uninstall removes every file');
$node->stop;

system_or_bail('make', '-s', '-C', "$folder/origin", 'dist');
system_or_bail('unzip', '-q', "$folder/origin/resinfer-$version.zip", '-d', $folder);
ok(-f "$folder/resinfer-$version/$_", "the archive has $_")
  for 'META.json', map { @$_{qw(file docfile)} } values %{ $meta->{provides} };
installs(archive => sub { make_install("$folder/resinfer-$version", @_) })->stop;

system_or_bail("$folder/origin/scripts/make-deb", $folder);
my ($package) = glob "$folder/postgresql-$major-resinfer_${version}_*.deb";
my ($depends) = run_command([ 'dpkg-deb', '--field', $package, 'Depends' ]);
like($depends, qr/\b$_\b/, "the package depends on $_")
  for "postgresql-$major", qw(libc6 libopenblas0);
command_ok([ 'dpkg-checkbuilddeps', '-I', '-d', $depends, '/dev/null' ],
	'its dependencies are real packages, which this system has');
installs(package => sub { system_or_bail('dpkg-deb', '--extract', $package, @_) })->stop;

done_testing();
