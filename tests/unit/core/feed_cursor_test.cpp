#include "protocol/core/feed_cursor.hpp"

#include <fmt/format.h>

#include <random>

#include "tests/support/catch.hpp"

namespace hwd::test {
namespace {

struct FeedRecord {
  std::optional<std::int64_t> id;
};
using RecordCursor = FeedCursor<FeedRecord>;

std::string steps_of(RecordCursor& cursor) {
  std::string text;
  while (const auto step = cursor.take()) {
    if (const auto* record = std::get_if<FeedRecord>(&*step)) {
      text += record->id ? fmt::format("{} ", *record->id) : "unstored ";
    } else if (const auto* gap = std::get_if<MissingRecords>(&*step)) {
      text += fmt::format("({} before {}) ", gap->count, gap->before);
    } else if (const auto* dropped = std::get_if<DroppedRecords>(&*step)) {
      text += fmt::format("({} dropped) ", dropped->count);
    } else {
      text += "(restart) ";
    }
  }
  return text;
}

}  // namespace

TEST_CASE("feed cursor: announcements wait for the pages, and nothing comes twice") {
  RecordCursor cursor(1, {10, 10});
  CHECK(cursor.begin_page() == 1);
  cursor.announce({4});
  cursor.announce({});
  cursor.announce({5});
  CHECK(steps_of(cursor).empty());
  cursor.end_page({{2}}, true);
  CHECK_FALSE(cursor.needs_page());
  CHECK(steps_of(cursor) == "2 ");
  CHECK(cursor.begin_page() == 2);
  // Record 4 was deleted after it was announced.
  cursor.end_page({{3}, {5}}, false);
  cursor.announce({6});
  CHECK(steps_of(cursor) == "3 4 unstored 5 6 ");
  CHECK_FALSE(cursor.needs_page());
}

TEST_CASE("feed cursor: a gap is told, also at the end, but not before the first record") {
  RecordCursor cursor({}, {0, 10});
  cursor.announce({12});
  cursor.begin_page();
  cursor.end_page({{7}, {10}}, false);
  CHECK(steps_of(cursor) == "7 (2 before 10) 10 (2 before 13) ");
  CHECK(cursor.place() == 12);
}

TEST_CASE("feed cursor: ids that begin again are followed, and the old page is ignored") {
  RecordCursor cursor(50, {10, 10});
  cursor.begin_page();
  cursor.announce({1});
  cursor.end_page({}, false);
  CHECK(steps_of(cursor) == "(restart) ");
  REQUIRE(cursor.needs_page());
  CHECK(cursor.begin_page() == 0);
  cursor.end_page({{1}}, false);
  CHECK(steps_of(cursor) == "1 ");
}

TEST_CASE("feed cursor: unstored records pass a store that fails, within their room") {
  RecordCursor cursor(0, {0, 2});
  for (int count = 0; count < 5; ++count) cursor.announce({});
  cursor.begin_page();
  cursor.fail_page(true);
  CHECK(steps_of(cursor).empty());
  CHECK(cursor.take_unstored());
  cursor.begin_page();
  cursor.fail_page(false);
  CHECK(steps_of(cursor) == "unstored (3 dropped) ");
}

TEST_CASE("feed cursor: any mix of lost events and failed pages gives each record once") {
  for (unsigned seed = 0; seed < 200; ++seed) {
    std::mt19937 random(seed);
    RecordCursor cursor(0, {seed % 4, 0});
    std::int64_t newest = 0;
    std::string expected, taken;
    // The id after which a page is being read, and the newest that the store had then.
    std::int64_t asked = -1, stored = 0;
    for (int turn = 0; turn < 1000; ++turn) {
      const auto action = random() % 6;
      if (action < 2 && turn < 200) {
        expected += fmt::format("{} ", ++newest);
        action == 0 ? cursor.announce({newest}) : cursor.fall_behind();
      } else if (action == 2 && cursor.needs_page()) {
        asked = cursor.begin_page();
        stored = newest;
      } else if (action == 3 && asked >= 0) {
        std::vector<FeedRecord> page;
        while (asked < stored && page.size() < 9) page.push_back({++asked});
        random() % 5 ? cursor.end_page(page, asked < stored) : cursor.fail_page(true);
        asked = -1;
      } else {
        taken += steps_of(cursor);
      }
    }
    CAPTURE(seed);
    REQUIRE(taken == expected);
  }
}

}  // namespace hwd::test
