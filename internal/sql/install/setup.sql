CREATE SCHEMA IF NOT EXISTS cloakroom;

-- Tables join it when a query first needs them.
DO $$ BEGIN
    IF NOT EXISTS (SELECT FROM pg_catalog.pg_publication WHERE pubname = 'cloakroom') THEN
        CREATE PUBLICATION cloakroom;
    END IF;
END $$;

-- The schema's owner could replace the functions, which run as a superuser, and the
-- publication's could hide changes. Taking them over would keep what was put in them.
DO $$ DECLARE
    other record;
BEGIN
    SELECT kind, rolname INTO other FROM (
        SELECT 'schema' kind, nspowner owner FROM pg_namespace WHERE nspname = 'cloakroom' UNION ALL
        SELECT 'publication', pubowner FROM pg_publication WHERE pubname = 'cloakroom') named
    JOIN pg_roles ON oid = owner WHERE NOT rolsuper;
    IF FOUND THEN
        RAISE 'the % cloakroom belongs to %, who is not a superuser; drop or rename it', other.kind, other.rolname;
    END IF;
END $$;
ALTER SCHEMA cloakroom OWNER TO CURRENT_USER;
ALTER PUBLICATION cloakroom OWNER TO CURRENT_USER;
REVOKE ALL ON SCHEMA cloakroom FROM PUBLIC;
COMMENT ON SCHEMA cloakroom IS 'cloakroom sql, format 1';

-- Publishing any other table would make its UPDATE and DELETE fail.
CREATE OR REPLACE FUNCTION cloakroom.publishable(relation oid) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT {{publishable}}
    FROM pg_class c WHERE c.oid = relation
$$;

-- Puts a mark in the stream for DDL, which is not streamed, and takes out of the
-- publication any table that it would harm.
CREATE OR REPLACE FUNCTION cloakroom.on_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relation regclass;
    command text;
BEGIN
    IF tg_event = 'sql_drop' THEN
        -- A temporary view's rule or a temporary table's default is not marked temporary.
        IF NOT EXISTS (SELECT FROM pg_event_trigger_dropped_objects() WHERE NOT is_temporary
                       AND (original OR object_type NOT IN ('rule', 'default value', 'trigger'))) THEN
            RETURN;
        END IF;
    ELSIF tg_event = 'ddl_command_start' THEN
        -- Inside a function, the stack quotes the command, or names the SQL function that has it.
        GET DIAGNOSTICS command = PG_CONTEXT;
        IF strpos(command, chr(10)) > 0 THEN
            command := concat(command, (
                SELECT string_agg(p.prosrc, ' ') FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
                WHERE l.lanname = 'sql' AND strpos(command, p.proname) > 0));
            command := concat(current_query(), substr(command, strpos(command, chr(10))));
        ELSE
            command := current_query();
        END IF;
        -- DETACH PARTITION CONCURRENTLY commits its first half early, and may never end.
        IF command !~* 'unlogged|detach' THEN
            RETURN;
        END IF;
    ELSIF tg_tag = 'ALTER PUBLICATION' THEN
        IF current_setting('cloakroom.adding', true) IS DISTINCT FROM 'on' THEN
            PERFORM pg_logical_emit_message(true, 'cloakroom.ddl', '');
        END IF;
        RETURN;
    ELSIF NOT EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE schema_name IS DISTINCT FROM 'pg_temp') THEN
        RETURN;
    END IF;

    PERFORM pg_logical_emit_message(true, 'cloakroom.ddl', '');
    IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'cloakroom') THEN
        RETURN;
    END IF;
    -- Unlike pg_publication_rel, this function also sees past an old snapshot.
    FOR relation IN
        SELECT c.oid FROM pg_get_publication_tables('cloakroom') p JOIN pg_class c ON c.oid = p.relid
        WHERE NOT cloakroom.publishable(c.oid)
           -- A published table cannot be SET UNLOGGED.
           OR command ~* 'unlogged' AND strpos(lower(replace(command, '""', '"')), lower(c.relname)) > 0
    LOOP
        BEGIN
            EXECUTE format('ALTER PUBLICATION cloakroom DROP TABLE ONLY %s', relation);
        EXCEPTION WHEN undefined_object OR undefined_table THEN
            NULL; -- Another transaction has taken it out meanwhile.
        END;
    END LOOP;
END $$;
ALTER FUNCTION cloakroom.publishable(oid) OWNER TO CURRENT_USER;
ALTER FUNCTION cloakroom.on_ddl() OWNER TO CURRENT_USER;
REVOKE ALL ON FUNCTION cloakroom.publishable(oid), cloakroom.on_ddl() FROM PUBLIC;

DROP EVENT TRIGGER IF EXISTS cloakroom_start;
DROP EVENT TRIGGER IF EXISTS cloakroom_drop;
DROP EVENT TRIGGER IF EXISTS cloakroom_end;
CREATE EVENT TRIGGER cloakroom_start ON ddl_command_start WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION cloakroom.on_ddl();
CREATE EVENT TRIGGER cloakroom_drop ON sql_drop EXECUTE FUNCTION cloakroom.on_ddl();
CREATE EVENT TRIGGER cloakroom_end ON ddl_command_end EXECUTE FUNCTION cloakroom.on_ddl();
-- Or session_replication_role would switch them off.
ALTER EVENT TRIGGER cloakroom_start ENABLE ALWAYS;
ALTER EVENT TRIGGER cloakroom_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER cloakroom_end ENABLE ALWAYS;
