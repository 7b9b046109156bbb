# Replacing rows over and over, with VACUUM between, neither wears an index out nor bloats it.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main');
my ($rows, $dims) = (2000, 96);

# The transaction at the end lets the next VACUUM reuse a generation that this one retired.
sub replace
{
	my ($condition, $round) = @_;
	sql($node, "SELECT setseed($round / 100.0);
		UPDATE items SET embedding = random_point($dims) WHERE $condition;
		VACUUM items; SELECT pg_current_xact_id()");
	return index_size($node);
}

for my $structure (@structures)
{
	make_table($node, $rows, dims => $dims);
	make_index($node, $structure);
	my @sizes = map { replace('true', $_) } 1 .. 10;
	is_whole($node, "$structure, every row replaced ten times");
	my $recall = recall($node, queries => 300);
	sql($node, 'REINDEX INDEX items_index');
	note "$structure: sizes @sizes, fresh " . index_size($node);
	cmp_ok($recall, '>=', recall($node, queries => 300) - 0.01,
		"$structure: recall is within a point of a fresh build's");
	cmp_ok($sizes[-1], '<=', 3 * index_size($node), "$structure: size is within three times");
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[4], "$structure: and no longer grows");

	# The same few rows change, so most are always those that were trained on.
	make_index($node, $structure, pruning => 'adsampling', m => 4, ef_construction => 8);
	@sizes = map { replace('id % 6 = 0', $_) } 1 .. 20;
	note "$structure: sizes @sizes";
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[9], "$structure: a few busy rows do not make it grow");
	is_whole($node, "$structure, a few rows replaced twenty times");
}

done_testing();
