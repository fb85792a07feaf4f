/* Which processors the htm engine refuses, by their CPUID signatures. */
#include "support.h"

#include "../../csrc/os/rtm.h"

TEST(haswells_are_refused) {
  static const uint32_t signatures[] = {0x306c3, 0x40651, 0x40661, 0x306f2, 0x306f3};
  for (size_t i = 0; i < COUNT(signatures); i++) assert_true(rtm_is_broken_on(signatures[i]));
}

TEST(the_mended_xeon_and_other_models_are_not) {
  /* A Xeon E7 v3, a Broadwell, a Skylake, a Sapphire Rapids; model 0x3c of another family. */
  static const uint32_t signatures[] = {0x306f4, 0x406f1, 0x50654, 0x806f8, 0x30fc3};
  for (size_t i = 0; i < COUNT(signatures); i++) assert_false(rtm_is_broken_on(signatures[i]));
}

RUN_CASES("rtm", CASE(haswells_are_refused), CASE(the_mended_xeon_and_other_models_are_not))
