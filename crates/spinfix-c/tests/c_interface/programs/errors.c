// Every wrong use of the library gives a status and an error message.

#include "support.h"

#define IS_NULL(call, name) FAILS(call, SPINFIX_ERROR_ARGUMENT, "`" name "` is NULL")
#define BAD(call, words) FAILS(call, SPINFIX_ERROR_ARGUMENT, words)
#define NOT_NOW(call, words) FAILS(call, SPINFIX_ERROR_STATE, words)

static void null_handles(void) {
    spinfix_config *config;
    spinfix_gateway *gateway;
    spinfix_strategy *strategy;
    const spinfix_session_info *info;
    const spinfix_fields *entry;
    spinfix_group group;
    spinfix_text text;
    spinfix_decimal decimal = {1, 0};
    spinfix_timestamp time = spinfix_now();
    uint32_t number = 1;
    int64_t integer;
    uint64_t natural;
    char character;
    bool flag;

    CHECK(spinfix_edition() == SPINFIX_EDITION && strcmp(spinfix_last_error(), "") == 0);
    IS_NULL(spinfix_config_load(NULL, &config), "path");
    IS_NULL(spinfix_config_from_toml(NULL, &config), "toml");
    IS_NULL(spinfix_config_add_strategy(NULL, "a"), "config");
    IS_NULL(spinfix_start(NULL, &gateway), "config");
    IS_NULL(spinfix_take_strategy(NULL, "a", &strategy), "gateway");
    CHECK(config == NULL && gateway == NULL && strategy == NULL);
    IS_NULL(spinfix_config_load("a.toml", NULL), "config");
    IS_NULL(spinfix_config_from_toml("", NULL), "config");
    IS_NULL(spinfix_session_count(NULL, &number), "gateway");
    IS_NULL(spinfix_find_session(NULL, "a", &number), "gateway");
    IS_NULL(spinfix_describe_session(NULL, 0, &info), "gateway");
    IS_NULL(spinfix_log_out(NULL, 0), "gateway");
    IS_NULL(spinfix_reset(NULL, 0), "gateway");
    IS_NULL(spinfix_stop(NULL), "gateway");
    IS_NULL(spinfix_wait(NULL), "gateway");
    IS_NULL(spinfix_log_to(SPINFIX_LOG_INFO, NULL, NULL), "on_log");
    IS_NULL(spinfix_poll(NULL, count_message, NULL, NULL, NULL), "strategy");
    IS_NULL(spinfix_fail(NULL), "strategy");
    IS_NULL(spinfix_reply(NULL, "D", fill_id, NULL, NULL), "strategy");
    IS_NULL(spinfix_send(NULL, 0, "D", fill_id, NULL, NULL), "strategy");
    IS_NULL(spinfix_reject(NULL, SPINFIX_BUSINESS_OTHER, NULL), "strategy");
    IS_NULL(spinfix_reject_field(NULL, 11, SPINFIX_ERROR_MISSING, NULL), "strategy");
    IS_NULL(spinfix_get_text(NULL, 1, &text), "fields");
    IS_NULL(spinfix_get_char(NULL, 1, &character), "fields");
    IS_NULL(spinfix_get_bool(NULL, 1, &flag), "fields");
    IS_NULL(spinfix_get_int(NULL, 1, &integer), "fields");
    IS_NULL(spinfix_get_uint(NULL, 1, &natural), "fields");
    IS_NULL(spinfix_get_decimal(NULL, 1, &decimal), "fields");
    IS_NULL(spinfix_get_scaled(NULL, 1, 2, &integer), "fields");
    IS_NULL(spinfix_get_timestamp(NULL, 1, &time), "fields");
    IS_NULL(spinfix_field_at(NULL, 0, &number, &text), "fields");
    IS_NULL(spinfix_get_group(NULL, 453, &number, 1, &group, NULL), "fields");
    BAD(spinfix_next_entry(&group, &entry), "has not opened");
    IS_NULL(spinfix_next_entry(NULL, &entry), "group");
    IS_NULL(spinfix_set_text(NULL, 1, "a", 1), "writer");
    IS_NULL(spinfix_set_string(NULL, 1, "a"), "writer");
    IS_NULL(spinfix_set_char(NULL, 1, 'a'), "writer");
    IS_NULL(spinfix_set_bool(NULL, 1, true), "writer");
    IS_NULL(spinfix_set_int(NULL, 1, 1), "writer");
    IS_NULL(spinfix_set_uint(NULL, 1, 1), "writer");
    IS_NULL(spinfix_set_decimal(NULL, 1, decimal), "writer");
    IS_NULL(spinfix_set_timestamp(NULL, 1, time, 3), "writer");
    IS_NULL(spinfix_set_data(NULL, 95, 96, "a", 1), "writer");
    IS_NULL(spinfix_cancel(NULL), "writer");
    OK(spinfix_config_free(NULL));
    OK(spinfix_gateway_free(NULL));
    OK(spinfix_strategy_free(NULL));
}

static void bad_starts(void) {
    spinfix_config *config;
    spinfix_gateway *gateway;
    static char text[10000];

    FAILS(spinfix_config_load("absent.toml", &config), SPINFIX_ERROR_CONFIG, "absent.toml");
    FAILS(spinfix_config_from_toml("\n[[session]\n", &config), SPINFIX_ERROR_CONFIG, "<toml>:2:");
    BAD(spinfix_config_from_toml("\xff", &config), "not UTF-8");
    BAD(spinfix_log_to_stderr(99), "`level`");
    // A message that is too long is cut at a character boundary.
    for (size_t at = 0; at + 2 < sizeof text; at += 2) memcpy(text + at, "\xc3\xa9", 2);
    CHECK(spinfix_config_load(text, &config) == SPINFIX_ERROR_CONFIG && strlen(spinfix_last_error()) == 2046);

    OK(spinfix_config_from_toml(DEFAULTS ACCEPTOR("A"), &config));
    FAILS(spinfix_start(config, &gateway), SPINFIX_ERROR_CONFIG, "strategies");
    IS_NULL(spinfix_start(config, NULL), "gateway");
    IS_NULL(spinfix_config_add_strategy(config, NULL), "name");
    BAD(spinfix_config_add_strategy(config, ""), "empty");
    OK(spinfix_config_add_strategy(config, "twin"));
    OK(spinfix_config_add_strategy(config, "twin"));
    FAILS(spinfix_start(config, &gateway), SPINFIX_ERROR_CONFIG, "two strategies are named twin");
    OK(spinfix_config_free(config));

    FAILS(try_to_start(DEFAULTS ACCEPTOR("A") "strategy = 'other'", &gateway), SPINFIX_ERROR_CONFIG, "other");
    FAILS(try_to_start("[gateway]\ncore = 1000\n" DEFAULTS ACCEPTOR("A"), &gateway), SPINFIX_ERROR_HOST, "1000");
    start(&venue, DEFAULTS ACCEPTOR("A"));
    FAILS(try_to_start(DEFAULTS ACCEPTOR("A"), &gateway), SPINFIX_ERROR_JOURNAL, "journal of A");
    strcpy(text, DEFAULTS ACCEPTOR("B"));
    sprintf(strrchr(text, '0'), "%u", port_of(venue.gateway));
    FAILS(try_to_start(text, &gateway), SPINFIX_ERROR_NETWORK, "cannot listen");
    CHECK(gateway == NULL);
    finish(&venue);
}

static void bad_lookups(void) {
    spinfix_strategy *strategy;
    const spinfix_session_info *info;
    spinfix_session session;

    start(&venue, DEFAULTS ACCEPTOR("A"));
    FAILS(spinfix_take_strategy(venue.gateway, "other", &strategy), SPINFIX_ERROR_NOT_FOUND, "other");
    NOT_NOW(spinfix_take_strategy(venue.gateway, "default", &strategy), "has been taken");
    FAILS(spinfix_find_session(venue.gateway, "B", &session), SPINFIX_ERROR_NOT_FOUND, "named B");
    FAILS(spinfix_describe_session(venue.gateway, 1, &info), SPINFIX_ERROR_NOT_FOUND, "no session 1");
    FAILS(spinfix_log_out(venue.gateway, 1), SPINFIX_ERROR_NOT_FOUND, "no session 1");
    FAILS(spinfix_reset(venue.gateway, UINT32_MAX), SPINFIX_ERROR_NOT_FOUND, "no session");
    FAILS(spinfix_send(venue.strategy, 1, "D", fill_id, NULL, NULL), SPINFIX_ERROR_NOT_FOUND, "no session 1");
    IS_NULL(spinfix_take_strategy(venue.gateway, NULL, &strategy), "name");
    IS_NULL(spinfix_take_strategy(venue.gateway, "default", NULL), "strategy");
    IS_NULL(spinfix_find_session(venue.gateway, NULL, &session), "name");
    IS_NULL(spinfix_find_session(venue.gateway, "A", NULL), "session");
    IS_NULL(spinfix_describe_session(venue.gateway, 0, NULL), "info");
    IS_NULL(spinfix_session_count(venue.gateway, NULL), "count");
    IS_NULL(spinfix_poll(venue.strategy, NULL, NULL, NULL, NULL), "on_message");
    finish(&venue);
}

static char huge[2 << 20];

static void fill_badly(void *way, spinfix_writer *writer) {
    spinfix_decimal fine = {1, 19};
    spinfix_timestamp early = {-1, 0}, late = {INT64_MAX, 0}, overfull = {0, 1000000000};
    OK(spinfix_set_string(writer, 11, "bad"));
    switch (*(int *)way) {
    case 0: IS_NULL(spinfix_set_string(writer, 58, NULL), "text"); break;
    case 1: IS_NULL(spinfix_set_text(writer, 58, NULL, 1), "text"); break;
    case 2: IS_NULL(spinfix_set_data(writer, 95, 96, NULL, 1), "data"); break;
    case 3: BAD(spinfix_set_text(writer, 58, "a", (size_t)-1), "negative"); break;
    case 4: BAD(spinfix_set_decimal(writer, 44, fine), "Price(44) needs a scale"); break;
    case 5: BAD(spinfix_set_timestamp(writer, 60, early, 3), "1970"); break;
    case 6: BAD(spinfix_set_timestamp(writer, 60, late, 3), "9999"); break;
    case 7: BAD(spinfix_set_timestamp(writer, 60, overfull, 3), "nanos"); break;
    case 8: BAD(spinfix_set_timestamp(writer, 60, spinfix_now(), 4), "digits"); break;
    case 9: BAD(spinfix_set_char(writer, 54, '\0'), "Side(54)"); break;
    case 10: spinfix_set_string(writer, 58, ""); break;
    case 11: spinfix_set_string(writer, 58, "a\001b"); break;
    case 12: spinfix_set_int(writer, 34, 1); break;
    case 13: spinfix_set_data(writer, 95, 96, huge, sizeof huge); break;
    default: OK(spinfix_cancel(writer));
    }
    OK(spinfix_set_string(writer, 55, "X"));
}

static void expect_good(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context, (void)strategy;
    CHECK(has(message->fields, 11, "good"));
}

static void reply_badly_then_well(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    expect_good(context, strategy, message);
    for (int way = 0; way <= 14; way++) CHECK(spinfix_reply(strategy, "8", fill_badly, &way, NULL) < 0);
    OK(spinfix_reply(strategy, "8", fill_id, "good", NULL));
}

static void bad_sends(void) {
    int way;
    connect_both();
    venue.on_message = reply_badly_then_well;
    client.on_message = expect_good;
    spinfix_strategy *strategy = client.strategy;
    IS_NULL(spinfix_send(strategy, 0, NULL, fill_id, NULL, NULL), "msg_type");
    IS_NULL(spinfix_send(strategy, 0, "D", NULL, NULL, NULL), "fill");
    BAD(spinfix_send(strategy, 0, "", fill_id, NULL, NULL), "MsgType");
    BAD(spinfix_send(strategy, 0, "123456789", fill_id, NULL, NULL), "MsgType");
    BAD(spinfix_send(strategy, 0, "A", fill_id, NULL, NULL), "session layer");
#define SEND_BADLY spinfix_send(strategy, 0, "D", fill_badly, &way, NULL)
    for (way = 0; way < 10; way++) CHECK(SEND_BADLY == SPINFIX_ERROR_ARGUMENT);
    way = 10, FAILS(SEND_BADLY, SPINFIX_ERROR_UNWRITABLE, "Text(58) is empty");
    way = 11, FAILS(SEND_BADLY, SPINFIX_ERROR_UNWRITABLE, "SOH");
    way = 12, FAILS(SEND_BADLY, SPINFIX_ERROR_UNWRITABLE, "MsgSeqNum(34)");
    way = 13, FAILS(SEND_BADLY, SPINFIX_ERROR_TOO_LARGE, "MessageSizeLimit");
    way = 14, FAILS(SEND_BADLY, SPINFIX_ERROR_CANCELLED, "cancelled");
    OK(spinfix_send(strategy, 0, "D", fill_id, "good", NULL));
    UNTIL(client.messages == 1);

    OK(spinfix_stop(client.gateway));
    while (step(&client) == SPINFIX_OK) {}
    FAILS(spinfix_send(strategy, 0, "D", fill_id, NULL, NULL), SPINFIX_ERROR_STOPPED, "stopped");
    finish(&client), finish(&venue);
}

static void try_what_no_callback_may(side *self) {
    NOT_NOW(spinfix_poll(self->strategy, count_message, NULL, NULL, NULL), "in a callback");
    NOT_NOW(spinfix_strategy_free(self->strategy), "in a callback");
    NOT_NOW(spinfix_wait(self->gateway), "waits");
    NOT_NOW(spinfix_gateway_free(self->gateway), "waits");
    NOT_NOW(spinfix_log_to_stderr(SPINFIX_LOG_OFF), "waits");
}

static void fill_and_call_back_in(void *context, spinfix_writer *writer) {
    side *self = context;
    try_what_no_callback_may(self);
    NOT_NOW(spinfix_send(self->strategy, 0, "D", fill_id, NULL, NULL), "in a callback");
    NOT_NOW(spinfix_reply(self->strategy, "D", fill_id, NULL, NULL), "in a callback");
    NOT_NOW(spinfix_reject(self->strategy, SPINFIX_BUSINESS_OTHER, NULL), "callback");
    NOT_NOW(spinfix_fail(self->strategy), "callback");
    fill_id(NULL, writer);
}

static void misuse_a_message(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    uint32_t tag = 448;
    int64_t number;
    spinfix_group group;
    spinfix_text text;
    IS_NULL(spinfix_get_text(message->fields, 11, NULL), "value");
    IS_NULL(spinfix_get_scaled(message->fields, 11, 2, NULL), "value");
    IS_NULL(spinfix_field_at(message->fields, 0, NULL, &text), "tag");
    IS_NULL(spinfix_field_at(message->fields, 0, &tag, NULL), "value");
    IS_NULL(spinfix_get_group(message->fields, 453, NULL, 1, &group, NULL), "members");
    IS_NULL(spinfix_get_group(message->fields, 453, &tag, 1, NULL, NULL), "group");
    BAD(spinfix_get_group(message->fields, 453, &tag, 0, &group, NULL), "members");
    OK(spinfix_get_group(message->fields, 453, &tag, 1, &group, NULL));
    IS_NULL(spinfix_next_entry(&group, NULL), "entry");
    BAD(spinfix_get_scaled(message->fields, 34, 19, &number), "scale");
    try_what_no_callback_may(context);
    OK(spinfix_reply(strategy, "8", fill_and_call_back_in, context, NULL));
    try_what_no_callback_may(context);
    BAD(spinfix_reject(strategy, 99, NULL), "`reason`");
    BAD(spinfix_reject_field(strategy, 11, SPINFIX_ERROR_FULL, NULL), "`problem`");
    BAD(spinfix_reject_field(strategy, 0, SPINFIX_ERROR_MISSING, NULL), "tag 0");
    OK(spinfix_reject(strategy, SPINFIX_BUSINESS_OTHER, "not \xff UTF-8, and \001"));
    NOT_NOW(spinfix_reject(strategy, SPINFIX_BUSINESS_OTHER, NULL), "only once");
}

static void reject_an_event(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    (void)context, (void)event;
    NOT_NOW(spinfix_reject(strategy, SPINFIX_BUSINESS_OTHER, NULL), "only a message's callback");
}

static void calls_out_of_place(void) {
    connect_both();
    venue.on_message = misuse_a_message;
    client.on_event = reject_an_event;
    NOT_NOW(spinfix_reply(client.strategy, "D", fill_id, NULL, NULL), "nothing to reply to");
    NOT_NOW(spinfix_reject(client.strategy, SPINFIX_BUSINESS_OTHER, NULL), "callback");
    NOT_NOW(spinfix_fail(client.strategy), "callback");
    OK(spinfix_send(client.strategy, 0, "D", fill_and_call_back_in, &client, NULL));
    UNTIL(client.messages == 1 && client.events[SPINFIX_EVENT_REJECTED] == 1);
    finish(&client), finish(&venue);
}

int main(int argc, char **argv) {
    CASE(null_handles)
    CASE(bad_starts)
    CASE(bad_lookups)
    CASE(bad_sends)
    CASE(calls_out_of_place)
    return 2;
}
