/* The benchmark's client: one workload on libfbclient, from one thread per connection.
 *
 *   client DSN WIRECRYPT WORKLOAD CONNECTIONS
 *
 * It connects and prints "ready". For each line "SECONDS OPERATIONS" it then works until the time
 * is up or each connection has done that many, and prints the operations done and the seconds taken.
 * At the end of input each connection commits one rounded write, which the audit must find.
 */
#include <ibase.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ITEMS = 100000, COLUMNS = 40, LONGEST_VALUE = 256, WRITES_PER_COMMIT = 500, SEGMENT = 32000, BLOB_SEGMENTS = 32 };

typedef struct {
    isc_db_handle database;
    isc_tr_handle transaction;
    isc_stmt_handle statement;
    XSQLDA *input, *output;
    ISC_INT64 parameters[COLUMNS], results[COLUMNS][LONGEST_VALUE / 8];
    short nulls[COLUMNS];
    unsigned seed;
    long operations;
    pthread_t thread;
} Connection;

typedef struct {
    const char *name, *sql;
    /* Does a little work, and tells how many operations that was. */
    long (*step)(Connection *);
} Workload;

static const char *dsn, *wire_crypt;
static const Workload *workload;
static double deadline;
static long most_operations;
static __thread ISC_STATUS_ARRAY status;

static void check(ISC_STATUS code) {
    if (code) {
        isc_print_status(status);
        exit(1);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void attach(Connection *c) {
    char parameters[128];
    int length = sprintf(parameters, "%c%c%cSYSDBA%c%cmasterkey%c%cWireCrypt = %s", isc_dpb_version1,
                         isc_dpb_user_name, 6, isc_dpb_password, 9, isc_dpb_config,
                         (int)(12 + strlen(wire_crypt)), wire_crypt);
    check(isc_attach_database(status, 0, dsn, &c->database, length, parameters));
    check(isc_start_transaction(status, &c->transaction, 1, &c->database, 0, NULL));
    check(isc_dsql_allocate_statement(status, &c->database, &c->statement));
}

static void detach(Connection *c) {
    check(isc_dsql_free_statement(status, &c->statement, DSQL_drop));
    check(isc_commit_transaction(status, &c->transaction));
    check(isc_detach_database(status, &c->database));
}

static XSQLDA *new_descriptor(void) {
    XSQLDA *descriptor = calloc(1, XSQLDA_LENGTH(COLUMNS));
    descriptor->version = SQLDA_VERSION1;
    descriptor->sqln = COLUMNS;
    return descriptor;
}

/* Results are read as described. Parameters go as 64-bit integers at the described scale. */
static void prepare(Connection *c, const char *sql) {
    check(isc_dsql_prepare(status, &c->transaction, &c->statement, 0, sql, 3, c->output));
    check(isc_dsql_describe_bind(status, &c->statement, 1, c->input));
    for (int i = 0; i < COLUMNS; i++) {
        XSQLVAR *in = &c->input->sqlvar[i], *out = &c->output->sqlvar[i];
        in->sqltype = SQL_INT64;
        in->sqllen = sizeof(ISC_INT64);
        in->sqldata = (char *)&c->parameters[i];
        out->sqldata = (char *)c->results[i];
        out->sqlind = &c->nulls[i];
    }
}

static void execute(Connection *c) {
    check(isc_dsql_execute(status, &c->transaction, &c->statement, 1, c->input));
}

static void immediately(Connection *c, const char *sql) {
    check(isc_dsql_execute_immediate(status, &c->database, &c->transaction, 0, sql, 3, NULL));
}

static long fetch_all(Connection *c) {
    long rows = 0;
    ISC_STATUS fetched;
    execute(c);
    while ((fetched = isc_dsql_fetch(status, &c->statement, 1, c->output)) == 0) rows++;
    check(fetched == 100 ? 0 : fetched);
    check(isc_dsql_free_statement(status, &c->statement, DSQL_close));
    return rows;
}

static long wrote(Connection *c) {
    if (c->operations % WRITES_PER_COMMIT == WRITES_PER_COMMIT - 1)
        check(isc_commit_retaining(status, &c->transaction));
    return 1;
}

static long select_point(Connection *c) {
    c->parameters[0] = 1 + rand_r(&c->seed) % ITEMS;
    return fetch_all(c);
}

static long insert_prepared(Connection *c) {
    for (int i = 0; i < c->input->sqld; i++) c->parameters[i] = rand_r(&c->seed) % 1000000;
    execute(c);
    return wrote(c);
}

static long insert_rounded(Connection *c) {
    c->parameters[0] = c->operations;
    c->parameters[1] = rand_r(&c->seed) % 10000 * 100 + 12345;
    c->parameters[2] = 10000;
    c->input->sqlvar[1].sqlscale = -4;
    execute(c);
    return wrote(c);
}

static long insert_literals(Connection *c) {
    char sql[128];
    int random = rand_r(&c->seed);
    sprintf(sql, "insert into sales (id, amount, rate) values (%ld, %d.%02d, 0.%04d)", c->operations,
            random % 10000, random % 100, random % 9973);
    prepare(c, sql);
    execute(c);
    return wrote(c);
}

/* Every statement is of a shape that has not been seen before. */
static long select_distinct(Connection *c) {
    char sql[128];
    sprintf(sql, "select price as p%ld from items where id = 1", c->operations);
    prepare(c, sql);
    return fetch_all(c);
}

/* Writes a blob of 1 MB and reads one. An operation is a segment. */
static long stream_blob(Connection *c) {
    static __thread char segment[SEGMENT];
    isc_blob_handle blob = 0;
    ISC_QUAD id;
    unsigned short length;
    ISC_STATUS read;
    check(isc_create_blob(status, &c->database, &c->transaction, &blob, &id));
    for (int i = 0; i < BLOB_SEGMENTS; i++) check(isc_put_segment(status, &blob, SEGMENT, segment));
    check(isc_close_blob(status, &blob));
    check(isc_open_blob(status, &c->database, &c->transaction, &blob, &id));
    do read = isc_get_segment(status, &blob, &length, SEGMENT, segment);
    while (read == 0 || read == isc_segment);
    check(read == isc_segstr_eof ? 0 : read);
    check(isc_close_blob(status, &blob));
    check(isc_rollback_retaining(status, &c->transaction));
    return 2 * BLOB_SEGMENTS;
}

static long reconnect(Connection *c) {
    detach(c);
    attach(c);
    prepare(c, workload->sql);
    return select_point(c);
}

#define POINT "select id, price, cost, stock from items where id = ?"
#define INSERT "insert into sales (id, amount, rate) values (?, ?, ?)"

static const Workload workloads[] = {
    {"select", POINT, select_point},
    {"insert", INSERT, insert_prepared},
    {"fetch", "select first 5000 id, price, cost, stock, weight, total from items", fetch_all},
    {"grid", "select * from orders", fetch_all},
    {"literals", INSERT, insert_literals},
    {"findings", INSERT, insert_rounded},
    {"blob", POINT, stream_blob},
    {"connect", POINT, reconnect},
    {"distinct", POINT, select_distinct},
};

static void *work(void *argument) {
    Connection *c = argument;
    long last = c->operations + most_operations;
    while (now() < deadline && c->operations < last) c->operations += workload->step(c);
    return NULL;
}

static void sample(Connection *all, int connections, double seconds) {
    double start = now();
    long operations = 0;
    deadline = start + seconds;
    for (Connection *c = all; c < all + connections; c++) {
        operations -= c->operations;
        check(pthread_create(&c->thread, NULL, work, c));
    }
    for (Connection *c = all; c < all + connections; c++) {
        pthread_join(c->thread, NULL);
        operations += c->operations;
    }
    printf("%ld %f\n", operations, now() - start);
}

int main(int count, char **words) {
    for (size_t i = 0; count == 5 && i < sizeof workloads / sizeof *workloads; i++)
        if (!strcmp(words[3], workloads[i].name)) workload = &workloads[i];
    if (!workload) {
        fputs("usage: client DSN WIRECRYPT WORKLOAD CONNECTIONS\n", stderr);
        return 2;
    }
    dsn = words[1];
    wire_crypt = words[2];
    int connections = atoi(words[4]);
    Connection *all = calloc(connections, sizeof *all);
    for (Connection *c = all; c < all + connections; c++) {
        c->input = new_descriptor();
        c->output = new_descriptor();
        c->seed = c - all;
        attach(c);
        prepare(c, workload->sql);
    }
    setlinebuf(stdout);
    puts("ready");
    for (double seconds; scanf("%lf %ld", &seconds, &most_operations) == 2;) sample(all, connections, seconds);
    for (Connection *c = all; c < all + connections; c++) {
        immediately(c, "insert into marks values (7.2345)");
        detach(c);
    }
    return 0;
}
