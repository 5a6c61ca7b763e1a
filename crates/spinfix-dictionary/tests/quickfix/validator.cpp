// Gives each line of standard input to QuickFIX's validator, as its session does, and prints the verdict.
//
// validator TRANSPORT.xml APPLICATION.xml strict|lenient

#include <iostream>
#include <string>

#include <quickfix/DataDictionary.h>
#include <quickfix/Message.h>

namespace {

// SessionRejectReason(373) and RefTagID(371).
std::string reject(int reason, int tag) { return std::to_string(reason) + " " + std::to_string(tag); }

std::string verdict(const std::string& text, const FIX::DataDictionary& transport,
                    const FIX::DataDictionary& application) {
  try {
    FIX::Message message(text, transport, application, true);
    FIX::DataDictionary::validate(message, &transport, &application);
    return "accepted";
  }
  catch (const FIX::InvalidMessage&) { return "garbled"; }
  catch (const FIX::InvalidTagNumber& error) { return reject(0, error.field); }
  catch (const FIX::RequiredTagMissing& error) { return reject(1, error.field); }
  catch (const FIX::FieldNotFound& error) { return reject(1, error.field); }
  catch (const FIX::TagNotDefinedForMessage& error) { return reject(2, error.field); }
  catch (const FIX::NoTagValue& error) { return reject(4, error.field); }
  catch (const FIX::IncorrectTagValue& error) { return reject(5, error.field); }
  catch (const FIX::IncorrectDataFormat& error) { return reject(6, error.field); }
  catch (const FIX::InvalidMessageType&) { return reject(11, FIX::FIELD::MsgType); }
  catch (const FIX::RepeatedTag& error) { return reject(13, error.field); }
  catch (const FIX::TagOutOfOrder& error) { return reject(14, error.field); }
  catch (const FIX::RepeatingGroupCountMismatch& error) { return reject(16, error.field); }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  FIX::DataDictionary transport{std::string(argv[1])}, application{std::string(argv[2])};
  const bool is_strict = std::string(argv[3]) == "strict";
  for (FIX::DataDictionary* dictionary : {&transport, &application}) {
    dictionary->checkFieldsOutOfOrder(is_strict);
    dictionary->checkFieldsHaveValues(is_strict);
    dictionary->checkUserDefinedFields(is_strict);
    dictionary->allowUnknownMsgFields(!is_strict);
  }
  for (std::string line; std::getline(std::cin, line);) {
    std::cout << verdict(line, transport, application) << '\n';
  }
}
