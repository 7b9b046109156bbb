# Similarities and further sort keys use the index, and NULL and NaN go where SQL puts them.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . 'CALL load_lattice()');

my $odd_queries = "queries => \$\$VALUES (array_fill(0, '{24}')::vector), (NULL)\$\$";
my $asked = '(SELECT :q)';

sub ordered_by
{
	my ($key, $direction, $limit, $filter) = @_;
	return "SELECT id, $key AS d FROM items WHERE ${\ ($filter // 'true')} ORDER BY d $direction {$limit}";
}

sub with_ties_broken
{
	my ($key, $direction, $more, $limit, $filter) = @_;
	my $columns = $more =~ s/ DESC| NULLS \w+| COLLATE \S+//gr;
	return "SELECT id, ($key, $columns)::text AS d FROM items WHERE ${\ ($filter // 'true')}
		ORDER BY $key $direction, $more {$limit}";
}

# A name, a shape, and more arguments of shape_fault().
my @shapes = (
	[ 'cosine similarity', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 40') ],
	[ 'cosine similarity, to the end', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 750', 'tenant = 3') ],
	[ 'a LIMIT within the NULLs', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 3') ],
	[ 'a page from NULL to numbers', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 10 OFFSET 2') ],
	[ 'a similarity with NULLs last', ordered_by('1 - (v <=> :q)', 'DESC NULLS LAST', 'LIMIT 40') ],
	[ 'a similarity with NULLs last, to the end', ordered_by('1 - (v <=> :q)', 'DESC NULLS LAST', 'LIMIT 2998') ],
	[ 'a similarity without NULLs', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 40', 'v IS NOT NULL') ],
	[ 'a similarity that few rows have', ordered_by('1 - (v <=> :q)', 'DESC', 'LIMIT 50', 'id % 50 IN (1, 3)') ],
	[ 'a similarity WITH TIES', ordered_by('1 - (v <=> :q)', 'DESC', 'FETCH FIRST 6 ROWS WITH TIES') ],
	[ 'the inner product', ordered_by('(v <#> :q) * -1', 'DESC', 'LIMIT 40') ],
	[ 'the inner product, negated', ordered_by('-(v <#> :q)', 'DESC', 'LIMIT 740', 'tenant = 1') ],
	[ 'a distance with NULLs first', ordered_by('v <=> :q', 'NULLS FIRST', 'LIMIT 40') ],
	[ 'a distance with NULLs first, to the NaNs', ordered_by('v <=> :q', 'NULLS FIRST', 'LIMIT 2998') ],
	[ 'a distance, to the NULLs', ordered_by('v <=> :q', '', 'LIMIT 2998') ],
	[ 'a similarity that rounds to ties', with_ties_broken('1e17 - (v <-> :q)', 'DESC', 'id', 'LIMIT 40') ],
	[ 'the farthest first', ordered_by('v <=> :q', 'DESC', 'LIMIT 40'), "exact => true, plan => ''" ],
	[ 'the least similar first', ordered_by('1 - (v <=> :q)', '', 'LIMIT 40'), "exact => true, plan => ''" ],
	[ 'ties broken by id', with_ties_broken('v <-> :q', '', 'id', 'LIMIT 40') ],
	[ 'ties broken by id, to the end', with_ties_broken('v <#> :q', '', 'id DESC', 'LIMIT 400 OFFSET 2598') ],
	[ 'ties broken by text and id', with_ties_broken('v <-> :q', '', 'note COLLATE "C" DESC, id', 'LIMIT 100', 'tenant < 3') ],
	[ 'ties broken by an expression with NULLs', with_ties_broken('v <-> :q', '', 'nullif(tenant, 2) NULLS FIRST, id', 'LIMIT 100') ],
	[ 'ties broken by another distance', with_ties_broken('v <#> :q', '', 'v <-> :q, id', 'LIMIT 100') ],
	[ 'ties broken in part', with_ties_broken('v <-> :q', '', 'tenant', 'FETCH FIRST 30 ROWS WITH TIES') ],
	[ 'ties of a similarity broken by id', with_ties_broken('1 - (v <=> :q)', 'DESC', 'id DESC', 'LIMIT 200') ],
	[ 'a zero or NULL query', ordered_by("v <=> $asked", '', 'LIMIT 2998'), $odd_queries ],
	[ 'a zero or NULL query, by similarity', ordered_by("1 - (v <=> $asked)", 'DESC', 'LIMIT 20'), $odd_queries ],
	[ 'a zero or NULL query, under a filter', ordered_by("1 - (v <=> $asked)", 'DESC NULLS LAST', 'LIMIT 748', 'tenant = 1'), $odd_queries ],
	[ 'a zero or NULL query, without NULL rows', ordered_by("v <=> $asked", '', 'LIMIT 20', 'v IS NOT NULL'), $odd_queries ],
	[ 'a zero or NULL query, and a threshold on another', ordered_by("v <=> $asked", '', 'LIMIT 20', "v <=> array_fill(1, ARRAY[24])::vector < 0.7"), $odd_queries ],
	[ 'a zero or NULL query, with ties broken', with_ties_broken("v <=> $asked", 'NULLS FIRST', 'id DESC', 'LIMIT 20'), $odd_queries ],
	[ 'a zero or NULL query, by inner product', with_ties_broken("(v <#> $asked) * -1", 'DESC', 'id DESC', 'LIMIT 20'), $odd_queries ]);

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2', 'cosine', 'ip')");
	for (@shapes)
	{
		my ($name, $shape, @arguments) = @$_;
		is(sql("SELECT shape_fault(${\ join ', ', qq(\$\$$shape\$\$), @arguments})"), 'none', "$structure: $name");
	}

	# One session searches a table without such rows, and then others and itself add them.
	my $first = "SET enable_sort = off; SELECT string_agg(id::text, ' ') FROM (SELECT id FROM items
		ORDER BY 1 - (v <=> (SELECT q FROM queries WHERE n = 1)) DESC, id LIMIT 4) s WHERE id < 0";
	sql("CREATE TABLE odd AS SELECT * FROM items WHERE coalesce(vector_norm(v), 0) = 0;
		DELETE FROM items USING odd WHERE items.id = odd.id; REINDEX INDEX items_cosine");
	is(sql($first), '', "$structure: no NULL comes first while there is none");
	$node->safe_psql('postgres', "INSERT INTO items (id, v) VALUES (-1, NULL), (-2, array_fill(0, '{24}'))");
	is(sql($first), '-1 -2', "$structure: a NULL and a zero from another session come first");
	is(sql("INSERT INTO items (id) VALUES (-3); $first"), '-3 -1 -2', "$structure: so does one from this session");
	sql('DELETE FROM items WHERE id < 0; INSERT INTO items TABLE odd; DROP TABLE odd');
}

done_testing();
