-- What racks write. Only the views in the schema `fleet` are meant to be read.
CREATE SCHEMA fleet_store;
CREATE SCHEMA fleet;
SET LOCAL search_path = fleet_store;

CREATE TABLE version (version integer NOT NULL);
INSERT INTO version VALUES (0);

-- A role may push the racks that it is listed with. With no rack, it reads the views.
CREATE TABLE members (role name NOT NULL, rack text);
CREATE UNIQUE INDEX ON members (role, coalesce(rack, ''));

CREATE TABLE histories (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    rack text NOT NULL,
    simulated boolean NOT NULL,
    -- From its first row, so every copy of one history has the same.
    origin text,
    is_branch boolean NOT NULL DEFAULT false,
    -- A copy has its rows up to the `inherited` marks in its parent.
    parent integer,
    inherited jsonb,
    host text NOT NULL DEFAULT '',
    -- The id and the time of the last row of each table. They move with the rows, in one transaction.
    marks jsonb NOT NULL DEFAULT '{}',
    digests jsonb NOT NULL DEFAULT '{}',
    state jsonb NOT NULL DEFAULT '{}',
    behind bigint NOT NULL DEFAULT 0,
    heard timestamptz,
    silent_from timestamptz,
    valid_until timestamptz,
    retired timestamptz,
    superseded timestamptz
) WITH (fillfactor = 50);
CREATE UNIQUE INDEX ON histories (rack, simulated) WHERE superseded IS NULL;
CREATE UNIQUE INDEX one_name ON histories (origin, simulated) WHERE NOT is_branch AND superseded IS NULL;

-- A history that was refused, since the name is another's. `shared` are the marks up to which the two agree.
CREATE TABLE claims (
    rack text, simulated boolean, host text, origin text,
    time timestamptz NOT NULL, shared jsonb NOT NULL,
    -- The history that was set aside, if this is that one again.
    resumes integer,
    PRIMARY KEY (rack, simulated, host, origin));

CREATE TABLE cycles (
    history integer, id bigint, time timestamptz NOT NULL, kind text, verdict text, confidence float8,
    faults jsonb, contours integer, rack_seconds float8, fingerprint text, message text,
    instruments jsonb, result jsonb, PRIMARY KEY (history, id));
CREATE TABLE estimates (
    history integer, cycle bigint, element text, time timestamptz, gain float8, "offset" float8,
    tolerance_used float8, PRIMARY KEY (history, cycle, element));
CREATE TABLE contacts (
    history integer, cycle bigint, element text, time timestamptz, operations bigint,
    resistance float8, low float8, high float8, PRIMARY KEY (history, cycle, element));
CREATE TABLE routes (
    history integer, id bigint, elements jsonb, unverified jsonb, PRIMARY KEY (history, id));
CREATE TABLE parts (
    id bigint, time timestamptz NOT NULL, route bigint, history integer, is_first boolean, part text, lot text,
    operator text, rule text, signals text, class text, reason text, readings jsonb, tolerances jsonb,
    PRIMARY KEY (history, id));
CREATE INDEX ON parts (lower(part COLLATE "C"));
CREATE INDEX ON parts USING brin (time);
CREATE TABLE unit_runs (
    history integer, id bigint, time timestamptz NOT NULL, serial text, verdict text, reason text,
    standing jsonb, PRIMARY KEY (history, id));
CREATE INDEX ON unit_runs (lower(serial COLLATE "C"));
CREATE TABLE unit_tests (
    history integer, id bigint, time timestamptz NOT NULL, run bigint, serial text, test text, verdict text,
    message text, record jsonb, route bigint, PRIMARY KEY (history, id));
CREATE INDEX ON unit_tests (lower(serial COLLATE "C"));
CREATE TABLE tests (
    history integer, id bigint, time timestamptz NOT NULL, test text, outcome text, rack text,
    readings jsonb, elements jsonb, PRIMARY KEY (history, id));
CREATE TABLE repairs (
    history integer, id bigint, time timestamptz NOT NULL, element text, operator text, note text,
    PRIMARY KEY (history, id));
CREATE TABLE lives (
    history integer, id bigint, time timestamptz NOT NULL, element text, card text, watched_from bigint,
    sound_at bigint, operations bigint, failure text, PRIMARY KEY (history, id));
CREATE TABLE journal (
    history integer, id bigint, time timestamptz NOT NULL, kind text, event jsonb, PRIMARY KEY (history, id));
CREATE TABLE revisions (
    history integer, id bigint, time timestamptz NOT NULL, run bigint, recall bigint, PRIMARY KEY (history, id));

-- These follow from a history's rows, and are replaced as it grows.
CREATE TABLE elements (
    history integer, name text, state text, mode text, verified timestamptz, card text, watched_from bigint,
    sound_at bigint, operations bigint, failure text, new_since timestamptz, operations_left float8,
    PRIMARY KEY (history, name)) WITH (fillfactor = 70);
CREATE TABLE recalls (
    history integer, id bigint, time timestamptz, verdict text, faults jsonb, open boolean, parts bigint,
    units bigint, closed timestamptz, operator text, note text, disposition text, PRIMARY KEY (history, id));
CREATE INDEX ON recalls (history) WHERE open;
-- `rows_of` is another history where a recall reaches back beyond the point at which two histories parted.
CREATE TABLE stretches (
    history integer, recall bigint, kind text, open boolean, rows_of integer,
    after bigint, until bigint, routes bigint[]);
CREATE INDEX ON stretches (rows_of, until);
CREATE INDEX ON stretches (history) WHERE open;
CREATE TABLE lots (
    history integer, kind text, lot text, parts bigint, accepted bigint, tests bigint, unscreened bigint,
    first timestamptz, last timestamptz, PRIMARY KEY (history, kind, lot));
CREATE INDEX ON lots (history, last);

ALTER TABLE members ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON members USING (role = current_user);
DO $$
DECLARE one text;
BEGIN
    FOREACH one IN ARRAY ARRAY['histories', 'claims'] LOOP
        EXECUTE format('ALTER TABLE %I ENABLE ROW LEVEL SECURITY', one);
        EXECUTE format('CREATE POLICY own ON %I USING (rack IN (SELECT m.rack FROM members m))', one);
    END LOOP;
    FOREACH one IN ARRAY ARRAY[
        'cycles', 'estimates', 'contacts', 'routes', 'parts', 'unit_runs', 'unit_tests', 'tests', 'repairs',
        'lives', 'journal', 'revisions', 'elements', 'recalls', 'stretches', 'lots'
    ] LOOP
        EXECUTE format('ALTER TABLE %I ENABLE ROW LEVEL SECURITY', one);
        EXECUTE format('CREATE POLICY own ON %I USING (history IN (SELECT h.id FROM histories h))', one);
    END LOOP;
END $$;
CREATE POLICY own_rows ON stretches AS RESTRICTIVE USING (rows_of IN (SELECT h.id FROM histories h));

CREATE VIEW fleet.conflicts AS
SELECT rack, simulated, host, time, shared <> '{}' AS is_copy FROM claims c
-- One that has since been pushed under a name of its own is no conflict any more.
WHERE NOT EXISTS (
    SELECT FROM histories h
    WHERE (h.origin, h.host, h.simulated) = (c.origin, c.host, c.simulated) AND h.rack <> c.rack AND h.heard > c.time);

CREATE VIEW fleet.racks AS
SELECT histories.rack, histories.simulated, id AS history,
    CASE
        WHEN (histories.rack, histories.simulated) IN (SELECT rack, simulated FROM fleet.conflicts) THEN 'conflict'
        WHEN retired IS NOT NULL THEN 'retired'
        WHEN now() > silent_from THEN 'silent'
        WHEN state ->> 'locked_out' IS NOT NULL THEN 'locked out'
        WHEN now() > valid_until THEN 'overdue'
        WHEN state -> 'faults' <> '[]' OR forgotten IS NOT NULL THEN 'degraded'
        ELSE 'healthy'
    END AS state,
    state ->> 'locked_out' AS locked_out, state -> 'faults' AS faults, forgotten,
    state ->> 'verdict' AS verdict,
    (state ->> 'tested')::timestamptz AS tested, valid_until, heard, behind, host,
    state ->> 'address' AS address, (state ->> 'calibrated')::timestamptz AS calibrated,
    coalesce((marks #>> '{cycles,0}')::bigint, 0) AS cycles,
    coalesce((marks #>> '{parts,0}')::bigint, 0) AS parts,
    coalesce((marks #>> '{unit_runs,0}')::bigint, 0) AS unit_runs,
    coalesce(r.count, 0) AS open_recalls
FROM histories
LEFT JOIN (
    SELECT rack, simulated, count(*) FROM recalls JOIN histories ON histories.id = history WHERE open GROUP BY 1, 2
) r USING (rack, simulated)
LEFT JOIN (
    SELECT DISTINCT ON (rack, simulated) rack, simulated, superseded AS parted, state -> 'faults' AS forgotten
    FROM histories WHERE superseded IS NOT NULL AND state -> 'faults' <> '[]' ORDER BY rack, simulated, superseded DESC
) f ON (f.rack, f.simulated) = (histories.rack, histories.simulated) AND NOT coalesce((state ->> 'tested')::timestamptz > parted, false)
WHERE superseded IS NULL;

CREATE VIEW fleet.recalls AS
SELECT h.rack, h.simulated, r.*, superseded IS NOT NULL AS set_aside FROM recalls r JOIN histories h ON h.id = r.history;

CREATE VIEW fleet.parts AS
SELECT h.rack, h.simulated, p.history, p.id, p.time, part, lower(part COLLATE "C") AS part_key, lot, operator,
    rule, signals, class, reason, readings, tolerances, is_first, elements, unverified,
    (SELECT coalesce(jsonb_agg(jsonb_build_object('id', r.id, 'open', s.open, 'disposition', r.disposition)), '[]')
     FROM stretches s JOIN recalls r ON (r.history, r.id) = (s.history, s.recall)
     WHERE s.rows_of = p.history AND s.kind = 'parts' AND p.id > after AND p.id <= until AND route = ANY (s.routes)
    ) AS recalls
FROM parts p JOIN histories h ON h.id = p.history
LEFT JOIN routes ON (routes.history, routes.id) = (p.history, route);

CREATE VIEW fleet.unit_runs AS
SELECT h.rack, h.simulated, u.*, lower(serial COLLATE "C") AS part_key
FROM unit_runs u JOIN histories h ON h.id = u.history;

CREATE VIEW fleet.unit_tests AS
SELECT h.rack, h.simulated, t.history, t.id, t.time, run, serial, lower(serial COLLATE "C") AS part_key, test,
    verdict, message, record -> 'checks' AS checks, record -> 'readings' AS readings, elements, unverified,
    (SELECT coalesce(jsonb_agg(jsonb_build_object('id', r.id, 'open', s.open, 'disposition', r.disposition)), '[]')
     FROM stretches s JOIN recalls r ON (r.history, r.id) = (s.history, s.recall)
     WHERE s.rows_of = t.history AND s.kind = 'unit_tests' AND t.id > after AND t.id <= until AND route = ANY (s.routes)
    ) AS recalls
FROM unit_tests t JOIN histories h ON h.id = t.history
LEFT JOIN routes ON (routes.history, routes.id) = (t.history, route);

-- OFFSET 0 keeps each stretch a range of the primary key, whatever the planner guesses of its width.
CREATE VIEW fleet.recalled AS
SELECT h.rack, h.simulated, s.history, s.recall, rows_of AS part_history, p.*
FROM stretches s JOIN histories h ON h.id = s.history, LATERAL (
    SELECT 'part' AS kind, id, time, part, lot, class AS verdict FROM parts
    WHERE s.kind = 'parts' AND history = rows_of AND id > after AND id <= until AND route = ANY (s.routes)
    UNION ALL
    SELECT 'unit', id, time, serial, '', verdict FROM unit_tests
    WHERE s.kind = 'unit_tests' AND history = rows_of AND id > after AND id <= until AND route = ANY (s.routes)
    OFFSET 0
) p
WHERE s.open;

CREATE VIEW fleet.lots AS
SELECT h.rack, h.simulated, l.*, accepted::float8 / nullif(parts, 0) AS first_pass_yield
FROM lots l JOIN histories h ON h.id = l.history;

CREATE VIEW fleet.relays AS
SELECT h.rack, h.simulated, r.* FROM (
    SELECT history, name AS element, card, watched_from, sound_at, operations, failure, true AS in_use,
        new_since, operations_left FROM elements WHERE card IS NOT NULL
    UNION ALL
    SELECT history, element, card, watched_from, sound_at, operations, failure, false, NULL, NULL FROM lives
) r JOIN histories h ON h.id = r.history;

CREATE VIEW fleet.elements AS
SELECT h.rack, h.simulated, name AS element, e.state, mode, verified, operations
FROM elements e JOIN histories h ON h.id = e.history WHERE superseded IS NULL;

CREATE VIEW fleet.cycles AS SELECT h.rack, h.simulated, c.* FROM cycles c JOIN histories h ON h.id = c.history;
CREATE VIEW fleet.estimates AS SELECT h.rack, h.simulated, e.* FROM estimates e JOIN histories h ON h.id = e.history;
CREATE VIEW fleet.contacts AS SELECT h.rack, h.simulated, c.* FROM contacts c JOIN histories h ON h.id = c.history;
CREATE VIEW fleet.repairs AS SELECT h.rack, h.simulated, r.* FROM repairs r JOIN histories h ON h.id = r.history;
CREATE VIEW fleet.tests AS
SELECT h.rack, h.simulated, history, t.id, time, test, outcome, t.rack AS rack_verdict, readings, elements
FROM tests t JOIN histories h ON h.id = t.history;
