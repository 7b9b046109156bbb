# Index files that a release wrote give that release's answers, and take inserts, VACUUM
# and training, which alone brings them to the current format.  scripts/record-release made
# those under test/releases.
#
# A failure here means that indexes in the field would be misread: see "Constants" in
# docs/storage.md.  Recording them again would only hide that.
use strict;
use warnings;
use Config;
use File::Basename;
use File::Copy;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'the recorded files are little-endian' unless $Config{byteorder} =~ /^1234/;

# Other kernels round differently, which now and then moves a row across a bound.  So this
# many of an index's searches may differ, unless the arithmetic is the recording's own.
my $rounded_searches = 2;

# The default target is 0.97; the rest is room for chance over 20 queries.
my $usual_recall = 0.88;

# What format_of() says of an index that release 0.1.0 trained, and of one trained since.
my ($first_format, $current_format) = ('1 0 f', '2 1 t');

my ($node, $version, $record, @names);

# Runs a query for each case, in which `c` is its row of "cases" and `index` is its index.
# Returns the lines of output, or the error, by the case's name.
sub for_each_case
{
	my ($columns, $condition) = @_;
	my @chosen = $condition ? split /\n/, sql("SELECT name FROM cases WHERE $condition") : @names;
	my $script = join '', map {
		"\\echo case $_
		SELECT $columns FROM cases c, CAST('${_}_index' AS regclass) index WHERE name = '$_';
		\\if :ERROR \\echo :LAST_ERROR_MESSAGE \\endif\n"
	} @chosen;
	my (undef, $output) = $node->psql('postgres', $script, on_error_stop => 0, on_error_die => 0);
	my %lines = "$output\n" =~ /^case (\w+)\n(.*?)\n*(?=^case |\z)/gms;
	return { map { $_ => $lines{$_} // 'the session ended' } @chosen };
}

sub each_case_gives
{
	my ($expected, $label, @query) = @_;
	my $results = for_each_case(@query);
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(join("\n", map { "$_: $results->{$_}" } grep { $results->{$_} ne $expected } sort keys %$results),
		'', "$version: $label");
}

sub are_whole
{
	my ($when) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	each_case_gives('', "the indexes are sound $when", 'resinfer_verify(index)');
	each_case_gives('t', "exact search is right $when", 'is_exact(c, query_vector(c, 1))');
	return;
}

# A release's graph search may have read the copy of a late row twice.
sub does_the_same_work
{
	my ($name, $recorded, $got) = @_;
	my @copies = map { s/copies_read (\d+)// ? $1 : 0 } $recorded, $got;
	return $got eq $recorded && ($name =~ /^hnsw/ ? $copies[1] <= $copies[0] : $copies[1] == $copies[0]);
}

# Where a LIMIT's last row was in doubt, a release may have read one row more, and so recorded the
# work of another batch.  The rows must be the same in any case.
sub is_as_recorded
{
	my ($name, $recorded, $got, $read_ahead) = map { $_ // '' } @_;
	my @rows = map { s/: effort .*, ids//r } $recorded, $got;
	return $rows[0] eq $rows[1] && grep { does_the_same_work($name, $recorded, $_) } $got, $read_ahead;
}

sub answers_match
{
	my ($label, $tolerated, $condition) = @_;
	my $answers = for_each_case('answers(c)', $condition);
	my $read_ahead = for_each_case('answers_reading_ahead(c)', $condition);
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	for my $name (sort keys %$answers)
	{
		my @got = split /\n/, $answers->{$name};
		my @ahead = split /\n/, $read_ahead->{$name};
		my @recorded = split /\n/, slurp_file("$record/$name.answers");
		my @differing = grep { !is_as_recorded($name, $recorded[$_], $got[$_], $ahead[$_]) } 0 .. $#recorded;

		# The first two lines describe the table and the index.
		next if ok(!@differing || (@differing <= $tolerated && @got == @recorded && $differing[0] >= 2),
			"$version: $name gives the release's answers $label");
		diag sprintf "%d of %d lines differ, first:\n     got: %.200s\nrecorded: %.200s",
		  scalar @differing, scalar @recorded, $got[ $differing[0] ] // '', $recorded[ $differing[0] ];
	}
	return;
}

# Entries of release 0.1.0 have no TID to mask by.  Training adds none, but REINDEX does.
sub reindex_gives_masks
{
	my $has_masks = "get_byte(get_raw_page(index::text, 0), 3912) & 2 <> 0";
	my $some = "name IN ('ivf_res', 'hnsw_bits', 'spanning', 'longer_than_a_page')";
	my @filtered = ('filters_rightly(c, query_vector(c, 1))', $some);

	sql(<<'SQL' . "SELECT format('CREATE INDEX ON %I (id); ANALYZE %1\$I', name) FROM cases WHERE $some \\gexec");
CREATE EXTENSION IF NOT EXISTS pageinspect;
CREATE FUNCTION filters_rightly(c cases, q vector, OUT same boolean)
LANGUAGE plpgsql SET resinfer.target_recall = 1 SET enable_sort = off SET jit = off AS $$
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM %I WHERE id < $2 ORDER BY v %s $1 LIMIT 10)
		= ARRAY(SELECT id FROM %1$I WHERE id < $2 ORDER BY (v %2$s $1) + 0 LIMIT 10)',
		c.name, operator_of(c)) INTO same USING q, c.rows / 5;
END $$;
SQL
	each_case_gives('f', 'the entries keep their layout', $has_masks) if $version eq '0.1.0';
	each_case_gives('t', 'a filter that has a B-tree gets its rows', @filtered);
	sql("SELECT format('REINDEX INDEX %I', name || '_index') FROM cases WHERE $some \\gexec");
	each_case_gives('t', 'REINDEX gives the layout that has masks', $has_masks, $some);
	each_case_gives('t', 'and the filter still gets its rows', @filtered);
	each_case_gives('', 'those indexes are sound', 'resinfer_verify(index)', $some);
	return;
}

# Without temporary files a graph cannot be trained.
sub failure_keeps_the_format
{
	my $status = "SELECT format_version, rows > 0, last_training, error_code
		FROM resinfer_indexes WHERE relname = 'hnsw_bits'";

	is(sql($status), '1|t||', "$version: the view shows an index of format 1");
	error_of("SELECT add_rows(cases, 60001, 60000 + rows / 2) FROM cases WHERE name = 'hnsw_bits';
		SET temp_file_limit = 0; VACUUM hnsw_bits");
	is(sql($status), '1|t||53400', "$version: and the error of its training, which leaves the format alone");
	return;
}

# VACUUM releases the dimension only of an index that a later release built.
sub column_can_lose_its_dimensions
{
	my $insert = "INSERT INTO ivf_opq VALUES (1, '[1]')";

	sql('ALTER TABLE ivf_opq ALTER v TYPE vector');
	each_case_gives('t', 'an index serves a column that became plain', 'is_exact(c, query_vector(c, 1))', "name = 'ivf_opq'");
	sql('DELETE FROM ivf_opq; VACUUM ivf_opq');
	like(error_of($insert), qr/dimensions, not 1\n.*keeps its dimensions until it is rebuilt/, "$version: it keeps its dimension")
	  if $version eq '0.1.0';
	is(error_of("REINDEX TABLE ivf_opq; $insert"), '', "$version: after REINDEX it takes another");
	return;
}

# Starts a node that has the release's SQL objects, its tables and its index files.
sub restore_release
{
	my ($folder) = @_;
	$record = PostgreSQL::Test::Utils::tempdir;
	system_or_bail('tar', '-x', '-f', "$folder/indexes.tar.xz", '-C', $record);

	$node = start_node("release_$version", bare => 1, allows_streaming => 1);
	$node->stop;

	# The files hold WAL positions and transaction ids, which must lie in this node's past.
	system_or_bail('pg_resetwal', '--epoch=1', '--next-wal-file=000000010000000100000000', $node->data_dir);
	$node->start;
	sql("CREATE EXTENSION resinfer VERSION '$version';\n\\set recording off\n" . slurp_file("$folder/cases.sql"));
	sql(<<'SQL');
ALTER FUNCTION nearest RENAME TO first_rows;
CREATE FUNCTION nearest(c cases, q vector, depth int) RETURNS int[]
	RETURN (first_rows(c, q, depth + (current_setting('test.read_ahead', true) IS NOT DISTINCT FROM 'on')::int))[:depth];

CREATE FUNCTION answers_reading_ahead(c cases) RETURNS SETOF text LANGUAGE sql SET test.read_ahead = 'on'
	AS 'SELECT answers(c)';

CREATE FUNCTION is_exact(c cases, q vector) RETURNS boolean
LANGUAGE plpgsql SET resinfer.target_recall = 1 AS $$
DECLARE
	sorted int[];
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM %I ORDER BY (v %s $1) + 0 LIMIT 10)',
		c.name, operator_of(c)) INTO sorted USING q;
	RETURN nearest(c, q, 10) = sorted;
END $$;

-- The format version, the features, and whether there is a stopping rule; see docs/storage.md.
CREATE EXTENSION pageinspect;
CREATE FUNCTION format_of(index regclass) RETURNS text LANGUAGE sql AS $$
	SELECT concat_ws(' ', format_version, get_byte(meta, 3912), get_byte(meta, 3424) > 0)
	FROM resinfer_index_info(index), get_raw_page(index::text, 0) meta
$$;

CREATE FUNCTION efforts(c cases) RETURNS SETOF int LANGUAGE sql AS $$
	SELECT (resinfer_scan_stats()).effort FROM generate_series(1, c.searches) n
	WHERE nearest(c, query_vector(c, n), 10) IS NOT NULL
$$;
SQL
	@names = split /\n/, sql('SELECT name FROM cases');
	my $paths = for_each_case('pg_relation_filepath(index)');
	$node->stop;

	for my $name (@names)
	{
		my $file = $node->data_dir . "/$paths->{$name}";
		unlink "${file}_fsm";
		for my $fork ('', -e "$record/$name.index_fsm" ? '_fsm' : ())
		{
			copy("$record/$name.index$fork", "$file$fork") or die "could not copy $name.index$fork: $!";
		}
	}
	return;
}

for my $folder (glob 'test/releases/*/')
{
	$version = basename($folder);
	restore_release($folder);
	{
		local $ENV{RESINFER_KERNELS} = 'scalar';
		$node->start;
	}
	answers_match('under its own SQL', $Config{archname} =~ /^x86_64/ ? 0 : $rounded_searches);
	$node->stop;
	$node->start;
	are_whole('as recorded');
	sql('ALTER EXTENSION resinfer UPDATE');
	answers_match("after an update, on this CPU's kernels", $rounded_searches);

	# These writes leave the rows as they were.  A graph's links do change, so only its efforts must stay.
	my $settled = "history <> 'pending'";
	my $graph = "options LIKE '%hnsw%' AND history <> 'untrained'";
	my @efforts = ('ARRAY(SELECT efforts(c))', "$settled AND $graph");
	my $efforts = for_each_case(@efforts);
	sql(qq{SELECT add_rows(cases, 40001, 40010) FROM cases WHERE $settled;
		SELECT format('DELETE FROM %I WHERE id > 40000', name), format('VACUUM (INDEX_CLEANUP ON) %I', name)
		FROM cases WHERE $settled \\gexec});
	answers_match('after writes', $rounded_searches, "$settled AND NOT ($graph)");
	is_deeply(for_each_case(@efforts), $efforts, "$version: graphs keep their efforts after writes");

	# It replays each change of format.
	my $standby = start_standby($node, "standby_$version");

	# Too few changes to call for training, so they go through the recorded models.
	my $generation = '(resinfer_index_info(index)).generation';
	my $expected = for_each_case($generation);
	sql('SELECT add_rows(cases, 50001, 50000 + rows / 20) FROM cases');
	are_whole('after inserts');
	sql(q{SELECT format('DELETE FROM %I WHERE id %% 19 = 8', name) FROM cases \gexec
		VACUUM (INDEX_CLEANUP ON)});
	chomp($expected->{ basename($_, '.pending') } = slurp_file($_)) for glob "$record/*.pending";

	# Lists that release 0.1.0 began have no directories, so that generation is begun again.
	$expected->{ivf_pending}++ if $version eq '0.1.0';
	is_deeply(for_each_case($generation), $expected,
		"$version: VACUUM finishes the pending generations, and keeps the others");
	are_whole('after VACUUM');
	each_case_gives($first_format, 'writes leave the format alone', 'format_of(index)', $settled);
	each_case_gives($current_format, 'a resumed training changes it', 'format_of(index)', "NOT $settled");

	my $trained = "history <> 'untrained'";
	my @recall = ("(resinfer_measure_recall(index,
		ARRAY(SELECT query_vector(c, 3 * n + 1) FROM generate_series(1, 20) n))).recall >= $usual_recall", $trained);
	each_case_gives('t', 'recall holds after those writes', @recall);

	failure_keeps_the_format() if $version eq '0.1.0';

	my $stored = for_each_case('(resinfer_index_info(index)).training_queries');
	each_case_gives('t', 'margins are fitted again to the stored queries',
		'(SELECT min(neighbors_kept) > 0.9 FROM resinfer_train_classifier(index))', "history = 'queries'");
	each_case_gives($current_format, 'that changes the format', 'format_of(index)', "history = 'queries'");
	each_case_gives('', 'the indexes train afresh', 'resinfer_train_projection(index)', $trained);
	is_deeply(for_each_case('(resinfer_index_info(index)).training_queries'),
		$stored, "$version: training keeps the stored queries");
	each_case_gives('t', 'recall holds after training', @recall);
	are_whole('after training');

	my @answers = ("(SELECT md5(string_agg(line, '')) FROM answers(c) line)", "$trained AND name <> 'deep'");
	my $answers = for_each_case(@answers);
	my $primary = $node;

	$primary->wait_for_catchup($standby);
	$primary->stop('immediate');
	$primary->start;
	for ([ $primary, 'after a crash' ], [ $standby, 'on a standby' ])
	{
		($node, my $where) = @$_;
		each_case_gives($current_format, "trained indexes have the current format $where", 'format_of(index)', $trained);

		# Under inner product so small a graph soon gives way to a sweep, always at one effort.
		each_case_gives('t', "a graph's effort now follows the query $where",
			'(SELECT min(effort) < max(effort) FROM efforts(c) effort)', "$graph AND metric <> 'ip'");
		is_deeply(for_each_case(@answers), $answers, "$version: the answers are the same $where");
	}
	$standby->stop;
	$node = $primary;
	reindex_gives_masks();
	column_can_lose_its_dimensions();
	$node->stop;
}

done_testing();
