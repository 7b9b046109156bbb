# The Debian package, the PGXN archive and a git clone each install, away from the
# checkout, an extension that does its main job.  Each goes into its own copy of a server.
# The package and the clone go over the last release, whose index must keep working.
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

for my $extension (map { s/\.control$//r } glob '*.control')
{
	like(slurp_file("$extension.control"), qr/^default_version = '\Q$version\E'$/m,
		"$extension.control has the release's version");
	is($meta->{provides}{$extension}{version}, $version, "META.json provides $extension");
}

# An archive of its source, which scripts/test makes if git has the commit.
my $last_release = $ENV{RESINFER_LAST_RELEASE};
SKIP: { skip 'upgrades: this checkout lacks the history of the last release', 1 unless $last_release }

sub index_items
{
	load(rows => 5000, queries => 50);
	sql('CREATE INDEX items_index ON items USING resinfer (v)');
	return;
}

# Calls $install while the last release's server is running, as a user would.
sub upgrades
{
	my ($name, $install) = @_;
	my $installed = "SELECT extversion FROM pg_extension WHERE extname = 'resinfer'";

	isnt(sql($installed), $version, "$name: the last release is installed first");
	index_items();
	my $stored = info('format_version, generation');

	$install->();
	searches_well("$name, old index, before the update");
	sql('ALTER EXTENSION resinfer UPDATE');
	is(sql($installed), $version, "$name: the extension is updated");
	searches_well("$name, old index, after the update");
	is(info('format_version, generation'), $stored, "$name: the index was not rebuilt");
	return;
}

# Copies the server without us, lets $install add to the copy, and tries the result.
# $install_old, if given, first adds the last release.
sub installs
{
	my ($name, $install, $install_old) = @_;
	my $upgrading = $last_release && $install_old;
	my $tree = "$folder/$name";
	make_path($tree);
	system_or_bail('tar', '-c', '-f', "$tree.tar", '-C', '/', '--exclude=resinfer*',
		'--exclude=bitcode', ".$prefix", "./usr/share/postgresql/$major");
	system_or_bail('tar', '-x', '-f', "$tree.tar", '-C', $tree);
	($upgrading ? $install_old : $install)->($tree);

	my $node = start_node($name, install_path => "$tree$prefix");
	if ($upgrading)
	{
		upgrades($name, sub { $install->($tree) });
		create_database('fresh', 'CREATE EXTENSION resinfer');
	}
	index_items();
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

# The copy has a package database of its own, which knows of no dependencies.
sub dpkg_install
{
	my ($package, $tree) = @_;
	make_path("$tree/var/lib/dpkg");
	system_or_bail('dpkg', "--root=$tree", "--log=$tree/dpkg.log", '--force-not-root,bad-path,depends',
		'--install', $package);
	return;
}

sub files_of_ours
{
	my ($tree) = @_;
	return [ sort split /\n/, (run_command([ 'find', $tree, '-name', 'resinfer*', '-printf', '%P\n' ]))[0] ];
}

# A repository that holds the last release, and then the files under test, whether or not
# they are committed.  It is cloned in between.
my $clone = "$folder/source";
my @git = ('git', '-C', "$folder/origin", '-c', 'user.name=test', '-c', 'user.email=');
system_or_bail('git', 'init', '-q', "$folder/origin");
system_or_bail('tar', '-x', '-f', $last_release, '-C', "$folder/origin") if $last_release;
system_or_bail(@git, 'add', '--all');
system_or_bail(@git, 'commit', '-q', '--allow-empty', '-m', 'Last release');
system_or_bail('git', 'clone', '-q', "file://$folder/origin", $clone);
system_or_bail(@git, 'rm', '-q', '-r', '--ignore-unmatch', '.');
system_or_bail('cp', '-R', glob('* .gitignore'), "$folder/origin");
system_or_bail(@git, 'add', '--all');
system_or_bail(@git, 'commit', '-q', '-m', 'Test');

my $old_package;
if ($last_release)
{
	local $ENV{COPT} = '-O0 -g0';
	system_or_bail("$clone/scripts/make-deb", $folder);
	($old_package) = glob "$folder/*.deb";
}

# The pull leaves the last release's objects in the clone.
my $node = installs(
	clone => sub {
		system_or_bail('git', '-C', $clone, 'pull', '-q', '--ff-only');
		make_install($clone, @_);
	},
	sub { make_install($clone, @_) });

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
is_deeply(files_of_ours("$folder/clone"), [], 'make uninstall removes every file');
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
installs(package => sub { dpkg_install($package, @_) }, sub { dpkg_install($old_package, @_) })->stop;
is_deeply(files_of_ours("$folder/package"), files_of_ours("$folder/archive"),
	'the package has the files that make install does');

done_testing();
