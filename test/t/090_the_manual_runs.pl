# Runs the sql blocks of README.md and docs/*.md in order, on a fresh database a page.
# The extension is there already, unless the page creates it.
#
# A comment on the line above a block says where else it runs.  With "page" in place of
# "block" it may stand anywhere, and holds for the unmarked blocks after it.
#
#   <!-- block runs on: pgvector -->     a database that has pgvector in place of resinfer
#   <!-- block runs on: shards -->       each of three databases
#   <!-- block runs on: coordinator -->  a database for which "host 'shardN', dbname '...'"
#                                        stands for the Nth of those
#   <!-- block runs on: frameworks -->   not here, but in test/frameworks
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my %places = (
	resinfer => { has => 'resinfer', needs => 'resinfer', databases => ['main'] },
	pgvector => { has => 'vector', needs => 'vector', databases => ['pgvector'] },
	shards => { has => 'resinfer', needs => 'postgres_fdw', databases => [qw(shard0 shard1 shard2)] },
	coordinator => { has => 'resinfer', needs => 'postgres_fdw', databases => ['coordinator'] });

# The page's SQL, as scripts of consecutive blocks that run in the same place.
sub scripts_of
{
	my ($page) = @_;
	my $text = slurp_file($page);
	my $default = 'resinfer';
	my @scripts;

	while (
		$text =~ m{ ^<!--\ page\ runs\ on:\ (?<page>\w+)\ -->
			| (?: ^\ *<!--\ block\ runs\ on:\ (?<block>\w+)\ -->\s* )?
			  ^\ *```sql\ *\n (?<sql>.*?) ^\ *``` }gmsx)
	{
		my ($place, $sql) = ($+{page} // $+{block} // $default, $+{sql});
		my $line = 1 + (substr($text, 0, $-[0]) =~ tr/\n//);
		$default = $place, next unless defined $sql;
		next if $place eq 'frameworks';
		die "$page:$line: unknown place \"$place\"" unless $places{$place};
		push @scripts, { place => $place } unless @scripts && $scripts[-1]{place} eq $place;
		$scripts[-1]{sql} .= "\\warn $page:$line\n$sql;\n";
	}
	return @scripts;
}

my $node = start_node('main', bare => 1, settings => 'autovacuum = on');
my $here = sprintf "host '%s', port '%d'", $node->host, $node->port;
my $pages = 0;
my %prefix_of;

for my $page (glob 'README*.md docs/*.md')
{
	my $prefix = $prefix_of{$page} = 'page' . ++$pages;
	my @scripts = scripts_of($page);
	my %created;

	for my $script (@scripts)
	{
		my $place = $places{ $script->{place} };
		my $sql = $script->{sql};
	  SKIP:
		{
			skip "$page: this server has no $place->{needs}", 1
			  unless server_has($place->{needs});

			$sql =~ s/host 'shard(\d)', dbname '\w+'/$here, dbname '${prefix}_shard$1'/g;
			die "$page names a server that this test did not start"
			  if $sql =~ s/\Q$here\E//gr =~ /\bhost(addr)? *['=]/;

			for my $db (map { "${prefix}_$_" } @{ $place->{databases} })
			{
				if (!$created{$db}++)
				{
					$node->safe_psql('postgres', "CREATE DATABASE $db");
					$node->safe_psql($db, "CREATE EXTENSION $place->{has}")
					  unless $sql =~ /CREATE EXTENSION (IF NOT EXISTS )?$place->{has}\b/i;
				}
				my ($status, undef, $messages) = $node->psql($db, $sql);
				is($status, 0, "$page on $db") or diag($messages);
			}
		}
	}
}

# The best chunk of each document.  Here a document's chunks are alike, and some are equal.
my ($best_chunks) = slurp_file('docs/querying.md') =~ /^(SELECT document, id FROM chunks.*?);/ms;
use_database("$prefix_of{'docs/querying.md'}_main");
sql("TRUNCATE chunks; SELECT setseed(0.5);
	INSERT INTO chunks
		SELECT 20 * document + n, document, ARRAY[x + n % 10 * 0.001, y, z]
		FROM (SELECT document, random() x, random() y, random() z FROM generate_series(1, 500) document) documents,
			generate_series(0, 19) n;
	REINDEX TABLE chunks; ANALYZE chunks");
like(sql("EXPLAIN ANALYZE $best_chunks"), qr/Index: chunks_embedding\n.*\n *Search Strategy: index search\n *Exact: no/,
	'the index finds the best chunks');
is( sql("SET resinfer.target_recall = 0.999; $best_chunks"),
	sql("SET resinfer.enable_scan = off;
		SELECT document, id FROM (
			SELECT DISTINCT ON (document) document, id, embedding <=> '[3,1,2]' AS distance
			FROM chunks ORDER BY document, distance, id) best
		ORDER BY distance LIMIT 10"),
	'they are those of DISTINCT ON');

done_testing();
