-- Arithmetic and reshaping give a valid vector or an error.
\pset format unaligned
\pset tuples_only on

SELECT a + b, a - b, a * b, a || b
FROM (SELECT '[1,2,0]'::vector AS a, '[0.5,-4,7]'::vector AS b) s;
SELECT '[1,3e38]'::vector + '[1,3e38]';
SELECT '[1,-3e38]'::vector - '[1,3e38]';
SELECT '[1,1e20]'::vector * '[1,1e20]';
SELECT '[1,1e-25]'::vector * '[1,1e-25]';
SELECT '[1,2]'::vector + '[1]';
SELECT '[1,2]'::vector - '[1]';
SELECT '[1,2]'::vector * '[1]';

SELECT vector_dims(array_fill(1, ARRAY[15999])::vector || '[1]');
SELECT array_fill(1, ARRAY[16000])::vector || array_fill(1, ARRAY[16000])::vector;

SELECT vector_dims(v), vector_norm(v), l2_normalize(v)
FROM unnest('{"[-3,4]","[0,0,0]","[0.5]"}'::vector[]) v;

-- A slice is cut to fit, and its bounds do not overflow.
SELECT start, count, subvector('[10,20,30,40]', start, count)
FROM (VALUES (1, 4), (2, 2), (4, 1), (3, 9), (0, 2), (-1, 4), (2, 2147483647),
			 (-2147483645, 2147483647)) s (start, count);
SELECT subvector('[10,20]', 1, 0);
SELECT subvector('[10,20]', 2, -1);
SELECT subvector('[10,20]', 3, 1);
SELECT subvector('[10,20]', -1, 2);
SELECT subvector('[10,20]', 2147483647, 2147483647);
SELECT subvector('[10,20]', -2147483648, -2147483648);

SELECT binary_quantize('[1]'), binary_quantize('[2,0,-0,-1,1e-45,3,-2,0,5,-5,5]');
SELECT binary_quantize('[1,1,1,1,1,1,1,1,0,1]') = B'1111111101',
	   bit_count(binary_quantize(array_fill(1, ARRAY[16000])::vector));
