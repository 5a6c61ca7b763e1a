// A venue and a client trade over loopback. Their journals go to ./store.

#include <spinfix.h>

#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <thread>

namespace {

namespace tag {
enum : uint32_t {
    AvgPx = 6, ClOrdID = 11, CumQty = 14, ExecID = 17, LastPx = 31, LastQty = 32, OrderID = 37, OrderQty = 38,
    OrdStatus = 39, OrdType = 40, Price = 44, Side = 54, Symbol = 55, TransactTime = 60, PossResend = 97,
    ExecType = 150, LeavesQty = 151, PartyIDSource = 447, PartyID = 448, PartyRole = 452, NoPartyIDs = 453,
};
}

const int ORDERS = 3;

spinfix_status check(spinfix_status status) {
    if (status < 0) {
        std::fprintf(stderr, "error %d: %s\n", status, spinfix_last_error());
        std::fflush(stdout);
        std::_Exit(1);
    }
    return status;
}

// Lets a lambda with captures be a fill callback: pass `call<decltype(lambda)>` and `&lambda`.
template <class Fill> void call(void *fill, spinfix_writer *writer) { (*static_cast<Fill *>(fill))(writer); }

// A gateway with one session and one strategy.
struct Engine {
    spinfix_gateway *gateway;
    spinfix_strategy *strategy;
    spinfix_session session;

    explicit Engine(const std::string &toml) {
        spinfix_config *config;
        check(spinfix_config_from_toml(toml.c_str(), &config));
        check(spinfix_config_add_strategy(config, "trader"));
        check(spinfix_start(config, &gateway));
        spinfix_config_free(config);
        check(spinfix_take_strategy(gateway, "trader", &strategy));
        check(spinfix_find_session(gateway, "orders", &session));
    }

    // Polls until the gateway has stopped.
    void run(spinfix_on_message on_message, spinfix_on_event on_event, void *context) {
        uint32_t delivered;
        while (check(spinfix_poll(strategy, on_message, on_event, context, &delivered)) != SPINFIX_DONE) {
            // A thread with a core to itself would spin instead.
            if (delivered == 0) std::this_thread::sleep_for(std::chrono::microseconds(100));
        }
        check(spinfix_wait(gateway));
    }

    ~Engine() {
        spinfix_strategy_free(strategy);
        spinfix_gateway_free(gateway);
    }

    Engine(const Engine &) = delete;
    Engine &operator=(const Engine &) = delete;
};

void print_parties(const spinfix_fields *order) {
    const uint32_t members[] = {tag::PartyID, tag::PartyIDSource, tag::PartyRole};
    spinfix_group parties;
    if (spinfix_get_group(order, tag::NoPartyIDs, members, 3, &parties, nullptr) != SPINFIX_OK) return;
    const spinfix_fields *party;
    while (spinfix_next_entry(&parties, &party) == SPINFIX_OK) {
        spinfix_text id;
        check(spinfix_get_text(party, tag::PartyID, &id));
        std::printf("venue: an order from %.*s\n", int(id.len), id.data);
    }
}

void on_order(void *, spinfix_strategy *strategy, const spinfix_message *order) {
    if (std::strcmp(order->msg_type, "D") != 0) {
        spinfix_reject(strategy, SPINFIX_BUSINESS_UNSUPPORTED_MESSAGE_TYPE, nullptr);
        return;
    }
    // Rejects the order if the field could not be read.
    auto need = [&](uint32_t field, spinfix_status status) {
        if (status != SPINFIX_OK) spinfix_reject_field(strategy, field, status, nullptr);
        return status == SPINFIX_OK;
    };
    spinfix_text id, symbol;
    spinfix_decimal quantity, price;
    char side;
    if (!need(tag::ClOrdID, spinfix_get_text(order->fields, tag::ClOrdID, &id)) ||
        !need(tag::Symbol, spinfix_get_text(order->fields, tag::Symbol, &symbol)) ||
        !need(tag::Side, spinfix_get_char(order->fields, tag::Side, &side)) ||
        !need(tag::OrderQty, spinfix_get_decimal(order->fields, tag::OrderQty, &quantity)) ||
        !need(tag::Price, spinfix_get_decimal(order->fields, tag::Price, &price))) {
        return;
    }
    auto report = [&](spinfix_writer *writer) {
        if (order->deliveries > 1) spinfix_set_bool(writer, tag::PossResend, true);
        spinfix_set_uint(writer, tag::OrderID, order->id);
        spinfix_set_uint(writer, tag::ExecID, order->id);
        spinfix_set_text(writer, tag::ClOrdID, id.data, id.len);
        spinfix_set_text(writer, tag::Symbol, symbol.data, symbol.len);
        spinfix_set_char(writer, tag::Side, side);
        spinfix_set_char(writer, tag::ExecType, 'F');
        spinfix_set_char(writer, tag::OrdStatus, '2');
        spinfix_set_decimal(writer, tag::LastQty, quantity);
        spinfix_set_decimal(writer, tag::LastPx, price);
        spinfix_set_decimal(writer, tag::CumQty, quantity);
        spinfix_set_decimal(writer, tag::AvgPx, price);
        spinfix_set_int(writer, tag::LeavesQty, 0);
    };
    if (spinfix_reply(strategy, "8", call<decltype(report)>, &report, nullptr) != SPINFIX_OK) {
        spinfix_reject(strategy, SPINFIX_BUSINESS_OTHER, spinfix_last_error());
    }
    print_parties(order->fields);
}

struct Client : Engine {
    using Engine::Engine;
    int filled = 0;

    void send_order() {
        auto order = [&](spinfix_writer *writer) {
            spinfix_set_int(writer, tag::ClOrdID, filled + 1);
            spinfix_set_uint(writer, tag::NoPartyIDs, 1);
            spinfix_set_string(writer, tag::PartyID, "DESK-7");
            spinfix_set_char(writer, tag::PartyIDSource, 'D');
            spinfix_set_int(writer, tag::PartyRole, 11);
            spinfix_set_string(writer, tag::Symbol, "EUR/USD");
            spinfix_set_char(writer, tag::Side, '1');
            spinfix_set_timestamp(writer, tag::TransactTime, spinfix_now(), 3);
            spinfix_set_int(writer, tag::OrderQty, 100);
            spinfix_set_char(writer, tag::OrdType, '2');
            spinfix_set_decimal(writer, tag::Price, spinfix_decimal{10825 + filled, 4});
        };
        check(spinfix_send(strategy, session, "D", call<decltype(order)>, &order, nullptr));
    }
};

void on_report(void *context, spinfix_strategy *, const spinfix_message *report) {
    Client &client = *static_cast<Client *>(context);
    spinfix_text id;
    int64_t pips;
    check(spinfix_get_text(report->fields, tag::ClOrdID, &id));
    check(spinfix_get_scaled(report->fields, tag::LastPx, 4, &pips));
    std::printf("client: order %.*s filled at %" PRId64 " pips\n", int(id.len), id.data, pips);
    if (++client.filled < ORDERS) {
        client.send_order();
    } else {
        spinfix_stop(client.gateway);
    }
}

void on_client_event(void *context, spinfix_strategy *, const spinfix_event *event) {
    Client &client = *static_cast<Client *>(context);
    std::printf("client: %s\n", event->text);
    switch (event->kind) {
    case SPINFIX_EVENT_READY:
        client.send_order();
        break;
    case SPINFIX_EVENT_LOGON_FAILED:
    case SPINFIX_EVENT_SEND_REFUSED:
    case SPINFIX_EVENT_REJECTED:
        spinfix_stop(client.gateway);
        break;
    }
}

} // namespace

int main() {
    check(spinfix_log_to_stderr(SPINFIX_LOG_INFO));

    Engine venue(R"(
        [[session]]
        name = "orders"
        role = "acceptor"
        begin_string = "FIX.4.4"
        sender_comp_id = "VENUE"
        target_comp_id = "CLIENT"
        socket_accept_address = "127.0.0.1"
        socket_accept_port = 0
    )");
    const spinfix_session_info *info;
    check(spinfix_describe_session(venue.gateway, venue.session, &info));
    std::thread venue_thread([&] { venue.run(on_order, nullptr, nullptr); });

    Client client(R"(
        [[session]]
        name = "orders"
        role = "initiator"
        begin_string = "FIX.4.4"
        sender_comp_id = "CLIENT"
        target_comp_id = "VENUE"
        heart_bt_int = 30
        socket_connect_host = "127.0.0.1"
        socket_connect_port = )" + std::to_string(info->listen_port));
    client.run(on_report, on_client_event, &client);

    spinfix_stop(venue.gateway);
    venue_thread.join();
    return client.filled == ORDERS ? 0 : 1;
}
