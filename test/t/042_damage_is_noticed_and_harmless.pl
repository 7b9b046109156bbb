# Damages pages of each kind.  The verifier must notice, and whatever else is done with the
# index must answer or raise an error: never crash, and never loop.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

srand($ENV{RESINFER_STRESS_SEED} // 1);
my $scribbles = $ENV{RESINFER_DAMAGE_ROUNDS} // 4;

# The format, as docs/storage.md gives it.
my ($page_size, $header_size, $row_size) = (8192, 64, 32 + 2 * 96);
my %kinds = (meta => 2, rows => 3, unordered => 4, queries => 5, model => 6, tails => 7,
	lists => 8, nodes => 9, links => 10, directories => 11);
my %kinds_of = (ivf => [qw(lists directories)], hnsw => [qw(nodes links)]);

# Checksums would stop the damage before the index saw it.
my $node = start_node(
	'main', settings => "allow_in_place_tablespaces = on\nwal_skip_threshold = 0\nrestart_after_crash = on",
	checksums => 0);
sql("CREATE TABLESPACE other LOCATION ''");

my $sound;
my $moved;

sub overwrite
{
	my ($path, $bytes) = @_;
	open my $file, '>:raw', $path or die "$path: $!";
	print $file $bytes;
	close $file or die "$path: $!";
	return;
}

# Moving an index gives it a new file, of which no page is in a buffer.
sub install
{
	my ($bytes) = @_;
	my $space = ($moved ^= 1) ? 'other' : 'pg_default';
	my $path = sql("ALTER INDEX items_index SET TABLESPACE $space;
		SELECT pg_relation_filepath('items_index')");
	overwrite($node->data_dir . "/$path", $bytes);
	return;
}

sub page_at { return substr $sound, $_[0] * $page_size, $page_size }
sub used_bytes { return unpack '@12 S', page_at($_[0]) }

sub blocks_of
{
	my ($kind) = @_;
	return grep { unpack('@24 S', page_at($_)) == $kinds{$kind} && used_bytes($_) > $header_size }
	  0 .. length($sound) / $page_size - 1;
}

sub patched
{
	my ($block, $offset, $bytes) = @_;
	my $copy = $sound;
	substr($copy, $block * $page_size + $offset, length $bytes) = $bytes;
	return $copy;
}

sub random_bytes { return pack 'C*', map { rand 256 } 1 .. $_[0] }

# Tries everything on a damaged index, and returns the messages, the verifier's first.  The rows
# are inserted by a transaction that rolls back, so the table stays as the sound file has it.
sub survives
{
	my ($label, $bytes) = @_;
	install($bytes);
	my (undef, undef, $messages) = $node->psql(
		'postgres', "\\set VERBOSITY verbose
		SET statement_timeout = '${PostgreSQL::Test::Utils::timeout_default}s';
		SELECT resinfer_verify('items_index');
		\\warn verified
		SELECT setseed(0);
		SELECT nearest('items', random_point(96), 10) FROM generate_series(1, 5);
		SELECT nearest('items', random_point(96), NULL);
		SELECT nearest('items', NULL, NULL);
		SELECT swept_answers('items', '<->', random_point(96));
		SELECT check_exact_search('items', random_point(96));
		SELECT check_masked_scans('items', random_point(96));
		SELECT resinfer_index_info('items_index');
		BEGIN;
		INSERT INTO items (v) SELECT v FROM items WHERE id % 20 = 0;
		ROLLBACK;
		VACUUM (INDEX_CLEANUP on) items;",
		on_error_stop => 0);
	unlike($messages, qr/statement timeout|connection to server|server closed/, "$label: no harm");
	$node->poll_query_until('postgres', 'SELECT true') if $messages =~ /server closed/;
	return $messages;
}

sub is_noticed
{
	my ($label, $bytes) = @_;
	like(survives($label, $bytes) =~ s/verified.*//sr,
		qr/XX002: index "items_index" is damaged/, "$label: noticed");
	return;
}

# A row's digests are in its copy and in each of its entries.  This finds them by the low word of one.
for my $structure (@structures)
{
	my $mark = 0x5EED1E55;

	make_table(600, dims => 96);
	sql("UPDATE items SET id = $mark WHERE id = 300");
	sql('VACUUM FULL items');
	make_index($structure, columns => $id_columns, lists => 4);
	sql("SELECT resinfer_train_projection('items_index'); CHECKPOINT");
	($sound, $moved) = (slurp_file(index_file()), 0);
	is(survives("$structure, with columns", $sound), 'verified', "$structure: a sound copy with columns passes");

	my %found;
	for my $kind ('rows', $kinds_of{$structure}[0])
	{
		for my $block (blocks_of($kind))
		{
			my $offset = index page_at($block), pack 'L', $mark;
			next if $offset < 0;
			my $label = "$structure, $kind, place " . ++$found{$kind};

			is_noticed("$label, another digest", patched($block, $offset, pack 'L', $mark + 1));
			next if $kind eq 'rows';

			# Before the digests is the entry's TID, or in a run its cell.
			my $word = $kind eq 'lists' ? 64 : 4;
			is_noticed("$label, another first digest", patched($block, $offset - 2 * $word, pack 'L', 7));
			is_noticed("$label, another TID or cell", patched($block, $offset - 3 * $word, pack 'L', 2**31 - 1));
		}
	}
	ok($found{rows} && ($structure eq 'ivf' ? $found{lists} >= 2 : $found{nodes}), "$structure: the digests were found");
}

for my $structure (@structures)
{
	make_table(600, dims => 96);
	sql('INSERT INTO items (v) SELECT NULL FROM generate_series(1, 40)');
	make_index($structure, pruning => 'adsampling', lists => 4);
	sql("SELECT FROM resinfer_train_classifier('items_index',
		ARRAY(SELECT random_point(96) FROM generate_series(1, 100))); CHECKPOINT");
	($sound, $moved) = (slurp_file(index_file()), 0);
	is(survives("$structure, undamaged", $sound), 'verified', "$structure: a sound copy passes");

	for my $kind (qw(meta rows unordered queries model tails), @{ $kinds_of{$structure} })
	{
		my @blocks = blocks_of($kind) or die "no page of $kind";
		my $block = $blocks[0];
		my $length = used_bytes($block) - $header_size;
		my $label = "$structure, $kind";

		is_noticed("$label, page of zeros", patched($block, 0, "\0" x $page_size));
		is_noticed("$label, another kind", patched($block, 24, pack 'S', $kinds{$kind} % 11 + 1));
		is_noticed("$label, cut short", patched($block, 12, pack 'S', $header_size));
		is_noticed("$label, records of ones", patched($block, $header_size, "\xFF" x $length));
		is_noticed("$label, random records", patched($block, $header_size, random_bytes($length)));

		# Not every word matters, so these need not be noticed.
		for my $round (1 .. $scribbles)
		{
			my $target = $blocks[ rand @blocks ];
			my $bytes = $sound;
			my $reach = $round % 2 ? 200 : used_bytes($target);
			substr($bytes, $target * $page_size + 24 + 4 * int rand(($reach - 24) / 4), 4) =
			  pack 'L', (rand 2**32, rand 100, 0, 2**32 - 1)[ rand 4 ]
			  for 1 .. 3;
			survives("$label, scribble $round", $bytes);
		}
	}

	my ($rows) = blocks_of('rows');
	is_noticed("$structure, a row that points to another",
		patched($rows, $header_size, substr page_at($rows), $header_size + $row_size, 8));
	for my $kind (qw(rows unordered))
	{
		install(patched((blocks_of($kind))[0], $header_size + 6, pack 'S', 0));
		like(
			error_of('BEGIN; INSERT INTO items DEFAULT VALUES; ROLLBACK;
				VACUUM (INDEX_CLEANUP on) items'),
			qr/XX002: .*no place in the table/s, "$structure, $kind: VACUUM refuses an impossible TID");
	}
	is_noticed("$structure, a free list that loops",
		patched(unpack('@80 L', $sound), 32, substr $sound, 80, 4));
	is_noticed("$structure, a file cut after its first extent", substr $sound, 0, 9 * $page_size);

	if ($structure eq 'ivf')
	{
		my ($full) = grep { my ($position, $next) = unpack '@64 L @76 l', page_at($_);
			$position == 1 && $next != -1 } blocks_of('lists');
		is_noticed('ivf, a list that loops', patched($full, 76, pack 'L', $full - 1));
		is_noticed('ivf, a hint that loops', patched($full, 80, pack 'L', $full - 1));
		is_noticed('ivf, a list of another version', patched($full, 88, pack 'L', 9));

		# The first head's words, and those of its first slot.
		my ($head) = blocks_of('directories');
		is_noticed("ivf, a directory with $_->[0]", patched($head, $header_size + $_->[1], $_->[2]))
		  for [ 'another version', 0, pack 'L', 9 ], [ 'another cell', 4, pack 'L', 1 ],
		  [ 'a loop', 8, pack 'L3', ($head - 1) * 8, 1, 2 ], [ 'too many slots', 12, pack 'L2', 1000, 1000 ],
		  [ 'a list too few', 12, pack 'L2', 0, 0 ], [ 'an overflow among the rows', 20, pack 'L', 0 ],
		  [ 'a list that is itself', 32, pack 'L', $head - 1 ], [ 'a centroid of NaN', 36, "\xFF" x 8 ];
	}

	for (
		[ 'version', patched(0, 68, pack 'L', 3), qr/has unknown format version 3.*versions 1 to 2/s ],
		[ 'feature', patched(0, 3912, pack 'Q', 1 | 1 << 40), qr/requires a feature.* is 10000000000\./s ])
	{
		my ($what, $bytes, $message) = @$_;

		install($bytes);
		like(error_of($_), qr/0A000: index "items_index" $message.*REINDEX/s,
			"$structure: an unknown $what is refused by $_")
		  for "SELECT nearest('items', random_point(96), 1)", 'INSERT INTO items DEFAULT VALUES',
		  'VACUUM items', "SELECT resinfer_verify('items_index')";
		sql('REINDEX INDEX items_index');
		is_whole("$structure, an unknown $what after REINDEX");
	}
}

done_testing();
