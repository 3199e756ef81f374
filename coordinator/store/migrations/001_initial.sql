-- A released migration never changes. Add the next file instead.
-- Columns that end in _s are seconds since the Unix epoch.

CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO facts VALUES ('instance', lower(hex(randomblob(4))));

CREATE TABLE bundles (id TEXT PRIMARY KEY, substation TEXT NOT NULL, customers INTEGER NOT NULL);
CREATE TABLE bundle_files (
    bundle_id TEXT NOT NULL,
    name TEXT NOT NULL,
    deflated BLOB NOT NULL,
    PRIMARY KEY (bundle_id, name)
);

CREATE TABLE substations (name TEXT PRIMARY KEY, progress BLOB NOT NULL, tracker BLOB NOT NULL);

CREATE TABLE scores (
    substation TEXT NOT NULL,
    end_s INTEGER NOT NULL,
    bundle_id TEXT NOT NULL,
    kept INTEGER NOT NULL DEFAULT 0,
    floats BLOB NOT NULL,
    PRIMARY KEY (substation, end_s)
);

-- Narrow, so that any filter can scan a hundred thousand rows in milliseconds.
CREATE TABLE incidents (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    substation TEXT NOT NULL,
    status TEXT NOT NULL,
    detected_s INTEGER NOT NULL,
    month TEXT NOT NULL,
    customers INTEGER NOT NULL,
    acknowledged INTEGER NOT NULL,
    muted INTEGER NOT NULL,
    announced INTEGER NOT NULL,
    -- Null until restored, and for an incident that proved to be no outage.
    interrupted INTEGER,
    customer_minutes REAL,
    duration_s INTEGER
);
CREATE INDEX incidents_by_time ON incidents (detected_s, id, status, substation, customers, acknowledged, muted);
CREATE INDEX incidents_by_size ON incidents (customers, id, status, substation, detected_s, acknowledged, muted);
CREATE INDEX incidents_open ON incidents (substation)
    WHERE status IN ('predicted', 'confirmed', 'partially_restored');
CREATE INDEX incidents_open_by_size ON incidents (customers, id)
    WHERE status IN ('predicted', 'confirmed', 'partially_restored');
CREATE INDEX incidents_by_substation ON incidents (substation, detected_s, id);
CREATE TABLE incident_documents (number INTEGER PRIMARY KEY, document TEXT NOT NULL);

CREATE TABLE audit (
    number INTEGER PRIMARY KEY,
    subject TEXT NOT NULL,
    time_s REAL NOT NULL,
    actor TEXT NOT NULL,
    action TEXT NOT NULL,
    note TEXT NOT NULL
);
CREATE INDEX audit_by_subject ON audit (subject);

CREATE TABLE mutes (
    id INTEGER PRIMARY KEY,
    substation TEXT NOT NULL,
    branch TEXT,
    start_s INTEGER NOT NULL,
    end_s INTEGER NOT NULL,
    reason TEXT NOT NULL,
    author TEXT NOT NULL,
    cancelled INTEGER NOT NULL DEFAULT 0,
    branches_below TEXT NOT NULL
);
CREATE INDEX mutes_by_substation ON mutes (substation, end_s);

CREATE TABLE deliveries (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    target TEXT NOT NULL,
    alert_id TEXT NOT NULL,
    incident_id TEXT NOT NULL,
    body TEXT NOT NULL,
    queued_s REAL NOT NULL,
    due_s REAL NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX deliveries_in_order ON deliveries (target, incident_id, number);
CREATE INDEX deliveries_by_target ON deliveries (target, number);

CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password_hash TEXT);
CREATE TABLE tokens (hash TEXT PRIMARY KEY, user TEXT NOT NULL, expires_s REAL);
