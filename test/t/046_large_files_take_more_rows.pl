# Tails and upper links can lie beyond the 2^32nd place of their size in the file.  The file is
# made large with holes, so nothing here may sweep it: no VACUUM, verifier or exact search.
use strict;
use warnings;
use Harness;
use Test::More;

# Places for 48-byte tails end at 194 GB, and those for the 76-byte links of m = 16 at 307 GB.
my $gigabytes = 320;

# Such rows get the widest first stage, which leaves one run for a tail.
my $row = 'ARRAY(SELECT random() + 0 * i FROM generate_series(1, 160))::vector';

my $node = start_node('main', settings => 'statement_timeout = 60s');
plan skip_all => 'segments are not of 1 GB' if sql('SHOW segment_size') ne '1GB';

sub add_holes
{
	my $file = index_file();
	$node->stop;

	# Empty the generation's free lists, so that new records need new extents; see docs/storage.md.
	open my $metapage, '+<:raw', $file or die "could not open $file: $!";
	seek $metapage, 140, 0;
	print $metapage "\xFF" x 20;
	close $metapage;

	for my $segment ($file, map { "$file.$_" } 1 .. $gigabytes - 1)
	{
		open my $handle, '>>', $segment or die "could not open $segment: $!";
		truncate $handle, 1 << 30 or die "could not extend $segment: $!";
		die 'the file system has no sparse files' if (stat $handle)[12] * 512 >= 1 << 30;
		close $handle;
	}
	$node->start;
	return;
}

for my $structure (@structures)
{
	make_table(600, dims => 160, row => $row);
	make_index($structure, pruning => 'pca');
	sql("SELECT resinfer_train_projection('items_index')");
	is(info('stages'), 2, "$structure: rows have the smallest tails");
	add_holes();
	add_rows(200, row => $row);
	cmp_ok(index_size(), '>', $gigabytes << 30, "$structure: rows go beyond the holes");

	$node->stop('immediate');
	$node->start;
	cmp_ok(
		sql("SET resinfer.probes = 4; SET resinfer.ef_search = 40;
			SELECT count(*) FILTER (WHERE (nearest('items', v, 1))[1].id = id)
			FROM (SELECT * FROM items ORDER BY id DESC LIMIT 100) last"),
		'>=', 95, "$structure: searches find them, after a crash");
}

done_testing();
