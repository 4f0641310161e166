-- A database as schema version 1 wrote it. Never edit this file.
BEGIN TRANSACTION;
CREATE TABLE outputs (
        name TEXT PRIMARY KEY,
        position INTEGER NOT NULL
    ) WITHOUT ROWID;
INSERT INTO "outputs" VALUES('jsonl',2);
CREATE TABLE periods (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        time REAL NOT NULL,
        summary TEXT NOT NULL
    );
INSERT INTO "periods" VALUES(1,1.79783219214454650881e+09,'{"deadline_s":2.0,"makespan_s":0.0172,"images":2,"errors":1,"late":0,"backlog":0,"policy":"amr2","solver":"cbc","plans":1,"expected_accuracy":0.661,"split":[{"device":"edge","model":"mobilenet_v1_0.75_192","images":1}],"timeline":[{"device":"edge","model":"mobilenet_v1_0.75_192","start_s":0.0101,"end_s":0.0172,"images":1,"ok":true}]}');
CREATE TABLE receipts (
        path BLOB PRIMARY KEY,
        size INTEGER NOT NULL,
        mtime_ns INTEGER NOT NULL,
        digest BLOB NOT NULL,
        ok INTEGER NOT NULL,
        volume TEXT NOT NULL,
        time REAL NOT NULL
    ) WITHOUT ROWID;
INSERT INTO "receipts" VALUES(X'696E626F782F6C6F67696E2E6A7067',33,1797832189570050086,X'439C35B3004B518CCA6A00EB3B38FAC5',0,'65024:2417464',1.79783219214454650881e+09);
INSERT INTO "receipts" VALUES(X'696E626F782F6D75672E6A7067',72326,1797832189561734258,X'4FEB9C267E59BFFB7DFB5BB2C576CF18',1,'65024:2417464',1.79783219214454650881e+09);
CREATE TABLE results (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL,
        period INTEGER NOT NULL,
        time REAL NOT NULL,
        source_name TEXT NOT NULL,
        source TEXT NOT NULL,
        class_id INTEGER,
        label TEXT,
        confidence REAL,
        model TEXT,
        device TEXT,
        late INTEGER NOT NULL,
        error TEXT,
        seen_by TEXT NOT NULL
    );
INSERT INTO "results" VALUES(1,'8d4035358cb14e43981f994f68e9b109',1,1.79783219214454650881e+09,'inbox','inbox/mug.jpg',967,'espresso',0.8867,'mobilenet_v1_0.75_192','edge',0,NULL,'["mobilenet_v1_0.75_192"]');
INSERT INTO "results" VALUES(2,'57bb7a2382c14c35b6c4136af8521740',1,1.79783219214454650881e+09,'inbox','inbox/login.jpg',NULL,NULL,NULL,NULL,NULL,0,'not an image but HTML or XML text; use JPEG, PNG, WebP, BMP, GIF, TIFF, AVIF or HEIC','[]');
CREATE INDEX periods_by_time ON periods (time);
CREATE INDEX results_by_time ON results (time);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('periods',1);
INSERT INTO "sqlite_sequence" VALUES('results',2);
COMMIT;
PRAGMA user_version = 1;
