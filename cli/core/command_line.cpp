// The only file that includes CLI11, which is slow to compile. Every value stays text here, since
// CLI11 would read 010 as octal.
#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <algorithm>
#include <sstream>

#include "cli/core/command.hpp"
#include "cli/core/locale.hpp"
#include "cli/core/output.hpp"
#include "protocol/core/text.hpp"

namespace hwd::cli {
namespace {

using Words = std::vector<std::string>;

bool looks_like_option(const std::string& word) {
  return word.size() > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9');
}

std::string in_quotes(const std::string& word) { return "'" + excerpt(readable(word)) + "'"; }

UsageError unknown_option(const std::string& word, const std::vector<Option>& options) {
  Words names;
  for (const Option& option : options) names.push_back(option.name);
  return UsageError("unknown option " + in_quotes(word) +
                    did_you_mean(word.substr(0, word.find('=')), names));
}

std::string emptiness_of(const Option& option) {
  return option.name + " is empty: give a value, or leave it out";
}

void add_value(const Option& option, const std::string& value, Words& given) {
  // Some options would take an empty value for their default, and so hide an unset shell variable.
  if (value.empty()) warn(emptiness_of(option));
  if (given.empty() || option.value.ends_with("...")) {
    given.push_back(value);
  } else if (option.value == "LIST") {
    given.front() += ',' + value;
  } else if (given.front() != value) {
    throw UsageError(option.name + " is given twice, as " + in_quotes(given.front()) + " and " +
                     in_quotes(value) + ": give it once");
  }
}

/// Moves options into `arguments` and returns the other words. With `leading`, only the options
/// before the first other word are taken.
Words take_options(Words words, const std::vector<Option>& options, bool leading,
                   Arguments& arguments) {
  CLI::App app;
  app.set_help_flag();
  app.allow_extras()->prefix_command(leading);
  for (const Option& option : options) {
    if (option.value.empty()) {
      app.add_flag(option.name == "--help" ? "-h,--help" : option.name)->disable_flag_override();
    } else {
      app.add_option(option.name)->expected(1)->take_all();
      // CLI11 would take the next word for the missing value.
      if (std::ranges::count(words, option.name + '=')) throw UsageError(emptiness_of(option));
    }
  }
  try {
    std::ranges::reverse(words);
    app.parse(std::move(words));
  } catch (const CLI::ParseError& error) {
    throw UsageError(readable(error.what()));
  }

  for (const Option& option : options) {
    const CLI::Option& parsed = *app.get_option(option.name);
    if (parsed.count() == 0) continue;
    Words& given = arguments[option.name];
    if (option.value.empty()) continue;
    for (const std::string& value : parsed.results()) add_value(option, value, given);
  }
  Words rest = app.remaining();
  for (const std::string& word : rest) {
    if (looks_like_option(word)) throw unknown_option(word, options);
    if (leading) break;
  }
  return rest;
}

/// Takes `word` as a group or a command.
void choose(const std::string& word, Request& request) {
  const std::string typed = lower_case(word);
  Words names;
  for (const Command& command : request.group->commands) {
    names.push_back(command.name);
    if (command.name == typed) request.command = &command;
  }
  if (request.command) return;
  for (const Group* group : all_groups()) {
    if (request.group != &daemon_group() || group->kind.empty()) continue;
    names.push_back(group->kind);
    if (group->kind != typed) continue;
    request.group = group;
    return;
  }
  if (typed == "help") {
    request.arguments["--help"];
    return;
  }
  throw UsageError("unknown command " + in_quotes(word) + did_you_mean(word, names));
}

void assign_operands(const Command& command, Words words, const Words& after_dashes,
                     Arguments& arguments) {
  const auto dashes = command.operands.find("-- ");
  if (dashes == std::string::npos) {
    words.insert(words.end(), after_dashes.begin(), after_dashes.end());
  } else if (!after_dashes.empty()) {
    arguments["--"] = after_dashes;
  } else if (command.operands[dashes - 1] != '[') {
    throw UsageError("COMMAND is missing: give it after --");
  }

  std::istringstream operands(command.operands.substr(0, dashes));
  auto next = words.begin();
  for (std::string operand; operands >> operand;) {
    std::string name = operand;
    std::erase_if(name, [](char c) { return c == '[' || c == ']' || c == '.'; });
    if (name.empty()) continue;
    if (next == words.end()) {
      if (operand[0] != '[') throw UsageError(name + " is missing");
      continue;
    }
    const auto end = operand.find("...") == std::string::npos ? next + 1 : words.end();
    arguments[name] = {next, end};
    next = end;
  }
  if (next != words.end()) throw UsageError("unexpected argument " + in_quotes(*next));
}

}  // namespace

void parse_command_line(std::string_view program, Words words, Request& request) {
  request.group = &daemon_group();
  for (const Group* group : all_groups()) {
    if (group->program == program) request.group = group;
  }

  const auto dashes = std::ranges::find(words, "--");
  const Words after_dashes(dashes == words.end() ? dashes : dashes + 1, words.end());
  words.erase(dashes, words.end());

  while (!request.command) {
    words = take_options(std::move(words), common_options(*request.group), true, request.arguments);
    if (words.empty()) return;
    choose(words.front(), request);
    words.erase(words.begin());
  }

  std::vector<Option> options = request.command->options;
  std::ranges::move(common_options(*request.group), std::back_inserter(options));
  words = take_options(std::move(words), options, false, request.arguments);
  if (request.arguments.contains("--help") || request.arguments.contains("--version")) return;
  assign_operands(*request.command, std::move(words), after_dashes, request.arguments);
}

}  // namespace hwd::cli
