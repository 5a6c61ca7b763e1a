// A QuickFIX counterparty with one session. It ends after a Logout. With a FileStorePath it keeps a file store.
//
//   peer SETTINGS trader ORDERS WINDOW   connects, and keeps WINDOW orders open until ORDERS are filled
//   peer SETTINGS executor ADDRESS       listens on a free port of ADDRESS, and fills every order
//
// The ClOrdID of each application message that QuickFIX delivers goes to stdout, and its events go to stderr.

#include <arpa/inet.h>
#include <signal.h>
#include <sys/socket.h>

#include <atomic>
#include <future>
#include <iostream>
#include <stdexcept>
#include <string>

#include <quickfix/Application.h>
#include <quickfix/FileStore.h>
#include <quickfix/Session.h>
#include <quickfix/SessionFactory.h>
#include <quickfix/SessionSettings.h>
#include <quickfix/SocketInitiator.h>
#include <quickfix/ThreadedSocketConnection.h>

namespace {

namespace tag = FIX::FIELD;

struct EventLog : FIX::NullLog {
  void onEvent(const std::string& text) override { std::cerr << text + "\n"; }
};

struct EventLogs : FIX::LogFactory {
  FIX::Log* create() override { return new EventLog; }
  FIX::Log* create(const FIX::SessionID&) override { return new EventLog; }
  void destroy(FIX::Log* log) override { delete log; }
};

FIX::Message message(const char* type) {
  FIX::Message message;
  message.getHeader().setField(tag::MsgType, type);
  return message;
}

class Peer : public FIX::NullApplication {
 public:
  std::atomic<bool> has_logout{false};

 private:
  virtual void answer(const FIX::Message&, const FIX::SessionID&) = 0;

  void fromAdmin(const FIX::Message& received, const FIX::SessionID&) noexcept override {
    if (received.getHeader().getField(tag::MsgType) == "5") has_logout = true;
  }

  // A missing field ends the process, which fails the test.
  void fromApp(const FIX::Message& received, const FIX::SessionID& session) noexcept override {
    std::cout << received.getField(tag::ClOrdID) << std::endl;
    answer(received, session);
  }
};

class Trader : public Peer {
 public:
  Trader(int orders, int window) : orders_(orders), window_(window) {}

  void run(const FIX::SessionSettings& settings, FIX::MessageStoreFactory& stores, FIX::LogFactory& logs) {
    FIX::SocketInitiator initiator(*this, stores, settings, logs);
    auto ended = ended_.get_future();
    initiator.start();
    ended.wait();
    initiator.stop();
  }

 private:
  void onLogon(const FIX::SessionID& session) override { fill_window(session); }

  void onLogout(const FIX::SessionID&) override {
    if (has_logout.exchange(false)) ended_.set_value();
  }

  void answer(const FIX::Message&, const FIX::SessionID& session) override {
    if (++filled_ == orders_) FIX::Session::lookupSession(session)->logout();
    fill_window(session);
  }

  void fill_window(const FIX::SessionID& session) {
    while (sent_ < orders_ && sent_ - filled_ < window_) {
      auto order = message("D");
      order.setField(tag::ClOrdID, std::to_string(++sent_));
      order.setField(tag::HandlInst, "1");
      order.setField(tag::Symbol, "ACME");
      order.setField(tag::Side, "1");
      order.setField(FIX::TransactTime());
      order.setField(tag::OrderQty, "100");
      order.setField(tag::OrdType, "2");
      order.setField(tag::Price, "12.5");
      FIX::Session::sendToTarget(order, session);
    }
  }

  const int orders_, window_;
  int sent_ = 0, filled_ = 0;
  std::promise<void> ended_;
};

// QuickFIX's own acceptor binds every interface, and does not tell which port it got.
int listen_on(const std::string& host) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t length = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  if (inet_pton(AF_INET, host.c_str(), &address.sin_addr) != 1 || bind(listener, generic, length) != 0 ||
      listen(listener, 8) != 0 || getsockname(listener, generic, &length) != 0) {
    throw std::runtime_error("cannot listen on " + host);
  }
  std::cerr << "listening on " << host << ':' << ntohs(address.sin_port) << '\n';
  return listener;
}

class Executor : public Peer {
 public:
  void run(const FIX::SessionSettings& settings, FIX::MessageStoreFactory& stores, FIX::LogFactory& logs,
           const std::string& host) {
    const FIX::SessionID id = *settings.getSessions().begin();
    FIX::SessionFactory sessions(*this, stores, &logs);
    FIX::Session* session = sessions.create(id, settings.get(id));
    EventLog log;
    for (int listener = listen_on(host); !has_logout;) {
      int stream = accept(listener, nullptr, nullptr);
      if (stream < 0) throw std::runtime_error("cannot accept");
      FIX::socket_setsockopt(stream, TCP_NODELAY);
      FIX::ThreadedSocketConnection connection(stream, {id}, &log);
      while (connection.read()) {
      }
    }
    sessions.destroy(session);
  }

 private:
  void answer(const FIX::Message& order, const FIX::SessionID& session) override {
    const bool is_fix42 = session.getBeginString().getValue() == "FIX.4.2";
    auto report = message("8");
    for (int same : {tag::ClOrdID, tag::Symbol, tag::Side, tag::OrderQty}) {
      report.setField(same, order.getField(same));
    }
    report.setField(tag::OrderID, std::to_string(++fills_));
    report.setField(tag::ExecID, std::to_string(fills_));
    if (is_fix42) report.setField(tag::ExecTransType, "0");
    report.setField(tag::ExecType, is_fix42 ? "2" : "F");
    report.setField(tag::OrdStatus, "2");
    report.setField(tag::LeavesQty, "0");
    for (int quantity : {tag::LastQty, tag::CumQty}) report.setField(quantity, order.getField(tag::OrderQty));
    for (int price : {tag::LastPx, tag::AvgPx}) report.setField(price, order.getField(tag::Price));
    FIX::Session::sendToTarget(report, session);
  }

  int fills_ = 0;
};

}  // namespace

int main(int argc, char** argv) try {
  // A write to the connection that the test has cut must not end the process.
  signal(SIGPIPE, SIG_IGN);
  const std::string role = argc > 2 ? argv[2] : "";
  const FIX::SessionSettings settings(argc > 1 ? argv[1] : "");
  FIX::MemoryStoreFactory memory;
  FIX::FileStoreFactory files(settings);
  const bool has_path = settings.get(*settings.getSessions().begin()).has("FileStorePath");
  FIX::MessageStoreFactory& stores = has_path ? static_cast<FIX::MessageStoreFactory&>(files) : memory;
  EventLogs logs;
  if (role == "trader" && argc == 5) {
    Trader(std::stoi(argv[3]), std::stoi(argv[4])).run(settings, stores, logs);
  } else if (role == "executor" && argc == 4) {
    Executor().run(settings, stores, logs, argv[3]);
  } else {
    throw std::runtime_error("usage: peer SETTINGS trader ORDERS WINDOW | peer SETTINGS executor ADDRESS");
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << "error: " << error.what() << '\n';
  return 1;
}
