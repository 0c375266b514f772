-- What the schemas fill their tables with.
SELECT setseed(0);
CREATE FUNCTION pg_temp.pick(n int) RETURNS int LANGUAGE sql AS 'SELECT 1 + floor(random() * n)::int';
CREATE FUNCTION pg_temp.word(n int) RETURNS text LANGUAGE sql AS $$SELECT 'w' || lpad(n::text, 4, '0')$$;
CREATE FUNCTION pg_temp.prose(shortest int, longest int) RETURNS text LANGUAGE sql AS
  $$SELECT left(repeat('so it goes ', longest / 11 + 1), shortest + floor(random() * (longest - shortest))::int)$$;
CREATE FUNCTION pg_temp.days_ago(days float8) RETURNS timestamp LANGUAGE sql AS
  $$SELECT timestamp '2007-04-15' - days * interval '1 day'$$;
