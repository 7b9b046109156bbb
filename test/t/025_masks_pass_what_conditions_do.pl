# For each type and operator of a declared column, the index gives the rows that a sequential
# scan does, and rules the others out without reading the table.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', one_session => 1);
sql(slurp_file('test/lib/masks.sql'));
make_queries(1, 'clustered(4, 0)');

my @comparisons = qw(< <= = >= >);

my @int2 = qw(-32768 -1 0 1 32767);
my @int4 = (@int2, qw(-2147483648 -32769 65536 2147483647));
my @float4 = qw(-Infinity -3.4028235e38 -1 -1e-45 -0 0 1e-45 0.1 1 Infinity NaN -NaN);

# Clocks went forward on 2021-03-14 and back on 2021-11-07 in New York, and forward at midnight
# on 2017-10-15 in Sao Paulo.  Samoa had no 2011-12-30.
my @days = qw(2011-12-29 2011-12-30 2011-12-31 2017-10-15 2021-03-14 2021-11-07);
my @times = (
	'-infinity', '4714-11-24 00:00 BC', '1999-12-31 23:59:59.999999', '2000-01-01', '2011-12-30 09:59',
	'2011-12-30 10:00', '2011-12-31', '2017-10-15', '2017-10-15 03:00', '2021-03-14 01:59', '2021-03-14 02:30',
	'2021-03-14 03:00', '2021-03-14 07:15', '2021-11-07 01:30', '2021-11-07 05:30', '2021-11-07 06:30',
	'294276-12-31 23:59:59.999999', 'infinity');

my %values_of = (
	bool => [qw(f t)],
	int2 => \@int2,
	int4 => \@int4,
	int8 => [ @int4, qw(-9223372036854775808 -9223372036854775807 4294967296 9223372036854775807) ],
	float4 => \@float4,
	float8 => [ @float4, qw(-1e300 5e-324 0.10000000149011612 1.0000000000000002 1e300) ],
	date => [ '-infinity', '4714-11-24 BC', qw(1999-12-31 2000-01-01), @days,
		qw(294276-12-31 294277-01-01 5874897-12-31 infinity) ],
	timestamp => \@times,
	timestamptz => [ map { /infinity/ ? $_ : "$_ UTC" } @times ],
	text => [ '', ' ', 'a', 'A', 'a ', 'ab', 'x' x 63, 'x' x 200 ],
	varchar => [ '', 'a', 'A', 'x' x 200 ],
	name => [ '', 'a', 'b', 'x' x 63 ],
	uuid => [ map { $_ x 32 } qw(0 7 f) ],
	size => [qw(small medium large)],
	positive => [qw(1 2 65536)],
	some_size => [qw(small large)]);
my @types = grep { $_ ne 'name' } sort keys %values_of;

sub literals { return map { "'$_'::$_[0]" } @{ $values_of{ $_[0] } } }

# An expression that gives row i one of these values, or NULL.
sub one_for_each_row { return '(ARRAY[' . join(', ', @_) . "])[id % ${\ (@_ + 1)}]" }

# Each comparison of a column with each value of a type.
sub comparisons
{
	my ($column, $type, @operators) = @_;
	return map { my $value = $_; map { "$column $_ $value" } @operators } literals($type);
}

sub array_comparisons
{
	my ($column, $type, @operators) = @_;
	my @values = literals($type);
	my @arrays = (
		"ARRAY[$values[1], NULL, $values[-1], $values[1]]", "ARRAY[[$values[0]], [$values[1]]]",
		'ARRAY[' . join(', ', reverse @values) . ']',
		map { "(SELECT $_\::${type}[])::${type}[]" } "'{}'", "'{NULL}'", 'NULL');
	return map { my $op = $_; "$column $op (SELECT NULL::$type)", map { "$column $op ANY ($_)" } @arrays } @operators;
}

# A filter is a string, or that and the rows that its mask may pass in error.  Options: settings,
# table, and plain, which is whether a plain index scan must mask too.
sub masks_are_right
{
	my ($label, $filters, %options) = @_;
	my $rows = join ', ', map { '(' . join(', ', map { quoted($_) } ref ? @$_ : ($_, 'false')) . ')' } @$filters;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql(($options{settings} // '') . "; SELECT fault FROM (VALUES $rows) f (filter, excused),
			mask_fault('${\ ($options{table} // 'items')}', filter, excused, ${\ ($options{plain} // 'true')}) fault
			WHERE fault <> 'none' LIMIT 5"),
		'', "$label: ${\ scalar @$filters} filters");
}

# Most rows are encoded by training, and the rest by inserts.
sub make_masked_table
{
	my ($structure, $table, $columns, $declared) = @_;
	my $rows = "SELECT id, clustered(4, id % 5)::vector(4) AS v, $columns FROM generate_series";

	sql("DROP TABLE IF EXISTS $table; SELECT setseed(0.5); CREATE TABLE $table AS $rows(1, 500) id");
	make_index($structure, table => $table, columns => $declared, lists => 4);
	sql("SELECT resinfer_train_projection('${table}_index'); INSERT INTO $table $rows(501, 600) id; ANALYZE $table");
	return;
}

# The two least bigints share a digest, and so does -infinity with the timestamp that would follow it.
my %shared = (int8 => 'c_int8 <= -9223372036854775807', map { $_ => "c_$_ = '-infinity'" } qw(timestamp timestamptz));

sub excusing { my $excused = shift // 'false'; return map { [ $_, $excused ] } @_ }

for my $structure (@structures)
{
	sql("DROP TYPE IF EXISTS size, positive CASCADE; CREATE TYPE size AS ENUM ('small', 'medium', 'large');
		CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE DOMAIN some_size AS size");
	make_masked_table(
		$structure, 'items',
		join(', ', (map { one_for_each_row(literals($_)) . " AS c_$_" } @types),
			"jsonb_build_object('tenant', 't' || nullif(id % 7, 0)) AS meta"),
		join(', ', (map { "c_$_" } @types), "(meta ->> 'tenant')"));

	for my $family ([qw(int2 int4 int8)], [qw(float4 float8)], [qw(date timestamp timestamptz)], ['bool'], ['size'])
	{
		for my $type (@$family)
		{
			masks_are_right(
				"$structure, $type",
				[ excusing($shared{$type},
					map { comparisons("c_$type", $_, @comparisons), array_comparisons("c_$type", $_, @comparisons) } @$family) ],
				settings => 'SET timezone = UTC', plain => $type eq 'bool' ? 'false' : 'true');
		}
	}
	masks_are_right("$structure, hashed types",
		[ map { comparisons(@$_, '='), array_comparisons(@$_, '=') }
			[qw(c_text text)], [qw(c_text varchar)], [qw(c_varchar text)], [qw(c_varchar varchar)], [qw(c_uuid uuid)] ]);
	masks_are_right("$structure, names, which bring another collation",
		[ (map { comparisons($_, 'name', '='), array_comparisons($_, 'name', '=') } qw(c_text c_varchar)),
			'c_text = current_user', q{c_text = 'a' COLLATE "POSIX"} ],
		plain => 'false');
	masks_are_right("$structure, domains",
		[ comparisons('c_positive', 'int8', @comparisons), array_comparisons('c_int4', 'positive', @comparisons),
			comparisons('c_some_size::size', 'size', @comparisons) ]);
	masks_are_right("$structure, null tests", [ map { ("c_$_ IS NULL", "c_$_ IS NOT NULL") } @types ]);
	masks_are_right("$structure, booleans alone",
		[ 'c_bool', 'NOT c_bool', 'c_bool IS TRUE', 'c_bool IS FALSE' ], plain => 'false');
	masks_are_right(
		"$structure, other spellings",
		[
			'0 < c_int4', '1::int8 >= c_int2', "'medium' > c_size", "'a' = c_text", 'c_int4 IN (0, 1, 65536)',
			'c_int4 BETWEEN -1 AND 1', 'c_int4 > 0 AND c_int4 < 0', 'c_int4 IS NULL AND c_int4 = 1',
			'c_int4 IN (-1, 0, 1) AND c_int4 IN (1, 65536, -1) AND c_int4 >= 0',
			"c_int2 >= 0 AND c_text = 'a' AND c_float8 < 1 AND c_date IS NOT NULL",
			'c_int4 = ANY (ARRAY(SELECT generate_series(-20000, 20000, 2) + 1))',
			"meta ->> 'tenant' = 't3'", "meta ->> 'tenant' IN ('t1', 't9')", "meta ->> 'tenant' IS NULL"
		]);
	masks_are_right(
		"$structure, conditions that a mask need not test",
		[ excusing('true',
			'c_int4 <> 1', 'c_int4 NOT IN (0, 1)', 'c_int4 <= ALL (ARRAY[0, 1])', "c_int4 = ALL ('{}')", 'c_int4 < 0.5',
			'c_int4 = 1 OR c_int2 = 0', 'c_int4 = c_int8', 'c_int4 IS DISTINCT FROM 1', "c_text < 'ab'", "c_text LIKE 'a%'",
			"c_text LIKE 'a'", "c_uuid > '${\ (7 x 32)}'", 'c_bool IS NOT TRUE', 'c_bool IS NOT FALSE', 'c_bool IS UNKNOWN',
			'(c_int2, c_int4) > (0, 0)', 'v IS NOT NULL', 'v IS NULL') ]);

	# Where the operator converts the column, a change of the clocks leaves rows near the operand in doubt.
	for my $zone ('America/New_York', 'America/Sao_Paulo', 'Pacific/Apia', 'AAA-167', 'BBB+167')
	{
		my @filters = map { excusing($shared{timestamptz}, comparisons('c_timestamptz', $_, @comparisons)) } qw(date timestamp);

		for my $type (qw(date timestamp))
		{
			for my $value (literals('timestamptz'))
			{
				my $near = $zone =~ m{/} && $value =~ /20[12]/
				  ? "abs(extract(epoch FROM c_$type) - extract(epoch FROM $value)) < 36 * 3600" : 'false';
				push @filters, excusing("$near OR c_$type = '-infinity'", map { "c_$type $_ $value" } @comparisons);
			}
		}
		masks_are_right("$structure, $zone", \@filters, settings => "SET timezone = '$zone'", plain => 'false');
	}

	# New labels get OIDs that are out of order, and so many in one place renumber the others.
	sql("ALTER TYPE size ADD VALUE 'tiny' BEFORE 'small'; ALTER TYPE size ADD VALUE 'huge';
		ALTER TYPE size RENAME VALUE 'medium' TO 'middling';"
		  . join '', map { "ALTER TYPE size ADD VALUE 'size $_' AFTER 'small';" } 1 .. 30);
	sql('UPDATE items SET c_size = (enum_range(NULL::size))[id % 36] WHERE id % 5 = 0; VACUUM (INDEX_CLEANUP on) items');
	{
		local $values_of{size} = [ 'tiny', 'small', 'size 30', 'size 7', 'size 1', 'middling', 'large', 'huge' ];
		masks_are_right("$structure, added labels",
			[ comparisons('c_size', 'size', @comparisons), array_comparisons('c_size', 'size', @comparisons) ]);
	}

	# A transaction that takes no new lock does not hear of a new label.
	my $session = $node->background_psql('postgres');
	$session->query_safe("SET enable_sort = off; SET plan_cache_mode = force_generic_plan; BEGIN;
		PREPARE search AS SELECT id FROM items WHERE c_size > 'huge' ORDER BY v <-> '[0,0,0,0]' LIMIT 5; EXECUTE search");
	sql("ALTER TYPE size ADD VALUE 'vast'; INSERT INTO items (id, v, c_size) VALUES (0, '[1,2,3,4]', 'vast')");
	is($session->query_safe('EXECUTE search'), 0, "$structure: a label that another session has just added passes");
	$session->quit;
	is(error_of("SELECT resinfer_verify('items_index')"), '', "$structure: the index is sound");

	# One value is short, one compressed, and one out of line.
	my @long = ("'short'", "repeat('ab', 5000)", "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 200) n)");
	make_masked_table($structure, 'notes', one_for_each_row(@long) . ' AS note', 'note');
	masks_are_right("$structure, long values",
		[ (map { "note = $_" } @long), map { "note = (SELECT note FROM notes WHERE id = $_)" } 1 .. 3 ], table => 'notes');

  SKIP:
	{
		skip 'this server has no ICU', 3 unless sql("SELECT count(*) FROM pg_collation WHERE collprovider = 'i'");

		# The harness's databases may be in an encoding that ICU does not have.
		sql("CREATE DATABASE $structure TEMPLATE template0 ENCODING UTF8 LOCALE 'C'");
		use_database($structure);
		add_functions('CREATE EXTENSION resinfer');
		sql(slurp_file('test/lib/masks.sql')
			  . "CREATE COLLATION any_case (provider = icu, locale = '\@colStrength=secondary', deterministic = false)");
		make_queries(1, 'clustered(4, 0)');
		my $word = one_for_each_row("'acme'", "'ACME'", "'Acme'", "'other'", q{U&'caf\00E9'}, q{U&'CAFE\0301'});
		make_masked_table($structure, 'words', "$word COLLATE any_case AS loose, $word AS strict", 'loose, strict');
		masks_are_right("$structure, a nondeterministic collation",
			[ "loose = 'aCMe'", q{loose = U&'Caf\00E9'}, "loose IN ('OTHER', 'acmE')",
				"loose = 'aCMe'::name COLLATE any_case", "strict = 'acme'" ],
			table => 'words');
		masks_are_right("$structure, a collation that is not the column's",
			[ excusing('true', "strict = 'aCMe' COLLATE any_case", q{loose = 'acme' COLLATE "C"}) ],
			table => 'words');
		is(error_of("SELECT resinfer_verify('words_index')"), '', "$structure: that index is sound");
		use_database('postgres');
	}
}

# Stored indexes hold these, so they must never change.  The last three depend on the server.
sub hex_of { return sql("SELECT lpad(to_hex($_[0]), 16, '0')") }

for (
	[ 'NULL::int', '0000000000000000' ],
	[ 'true', '8000000000000001' ],
	[ '-2::int2', '7ffffffffffffffe' ],
	[ '258', '8000000000000102' ],
	[ "'-9223372036854775808'::int8", '0000000000000001' ],
	[ '1.5::float4', 'bff8000000000000' ],
	[ '-1.5::float8', '4008000000000000' ],
	[ "'-0'::float8", '8000000000000000' ],
	[ "'NaN'::float4", 'ffffffffffffffff' ],
	[ "date '2000-01-03'", '8000000000000002' ],
	[ "timestamp '2000-01-01 00:00:01'", '80000000000f4240' ],
	[ "timestamptz '2000-01-01 00:00:01 UTC'", '80000000000f4240' ],
	[ "'acme'::text", hex_of("hashtextextended('acme', 0)") ],
	[ "md5('')::uuid", hex_of("uuid_hash_extended(md5('')::uuid, 0)") ],
	[ "'huge'::size", hex_of("(SELECT oid::int8 FROM pg_enum WHERE enumlabel = 'huge')") ])
{
	my ($value, $digest) = @$_;

	sql("DROP TABLE items; CREATE TABLE items AS SELECT '[1,2]'::vector(2) AS v, $value AS c");
	make_index('ivf', columns => 'c');

	# It ends the first copy, which has 64 bytes and follows as many of the page's header.
	is(sprintf('%016x', unpack '@120 Q', index_page(1)), $digest, "the digest of $value is the format's");
}

done_testing();
