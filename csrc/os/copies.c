#include "copies.h"

#include <dlfcn.h>
#include <string.h>

__attribute__((used)) const struct copy copy_own; /* unless the binding defines it, further on */

#ifdef __ELF__
#include <link.h>

/* A symbol would not do: a program exports none unless asked to, and modules are loaded privately.
 * A note is found in either. It holds the distance to the record, which needs no relocation. */
#define COPY_NOTE_NAME "Tram"
__asm__(".pushsection .note.tram, \"a\", %note\n"
        ".balign 4\n"
        ".long 5, 4, 1\n" /* the sizes of the name and of the contents, and the type */
        ".asciz \"" COPY_NOTE_NAME "\"\n"
        ".balign 4\n"
        ".long tram_copy_own - .\n"
        ".popsection");

/* The same in 32 and 64 bits. The BSDs agree with Linux neither on its name nor on ElfW. */
struct copy_note {
  uint32_t name_size, contents_size, type;
};

static size_t copy_round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

static const struct copy *copy_in_notes(const char *notes, size_t size, size_t alignment) {
  for (size_t at = 0; at + sizeof(struct copy_note) <= size;) {
    const struct copy_note *note = (const void *)(notes + at);
    size_t contents = copy_round_up(at + sizeof *note + note->name_size, alignment);
    at = copy_round_up(contents + note->contents_size, alignment);
    if (at > size || note->type != 1 || note->name_size != sizeof COPY_NOTE_NAME ||
        memcmp(note + 1, COPY_NOTE_NAME, sizeof COPY_NOTE_NAME) != 0)
      continue;
    const int32_t *distance = (const void *)(notes + contents);
    return (const void *)((intptr_t)distance + *distance);
  }
  return NULL;
}

/* Files come in the order of their loading. The search ends at this copy at the latest, so it never
 * meets one that another thread is still relocating. */
static int copy_search_file(struct dl_phdr_info *file, size_t size, void *result) {
  (void)size;
  for (int i = 0; i < file->dlpi_phnum; i++) {
    __typeof__(*file->dlpi_phdr) *segment = &file->dlpi_phdr[i];
    if (segment->p_type != PT_NOTE) continue;
    const struct copy *found = copy_in_notes((const char *)(file->dlpi_addr + segment->p_vaddr),
                                             segment->p_memsz, segment->p_align == 8 ? 8 : 4);
    if (!found) continue;
    *(const struct copy **)result = found;
    return 1;
  }
  return 0;
}

const struct copy *copy_first(void) {
  const struct copy *first = &copy_own;
  dl_iterate_phdr(copy_search_file, &first);
  return first;
}

#else

__attribute__((visibility("default"))) const struct copy *const tram_copy = &copy_own;

const struct copy *copy_first(void) {
  const struct copy *const *first = dlsym(RTLD_DEFAULT, "tram_copy");
  return first ? *first : &copy_own;
}

#endif

const char *copy_path(const struct copy *copy) {
  Dl_info file;
  return dladdr(copy, &file) && file.dli_fname && *file.dli_fname ? file.dli_fname : "the program";
}

void copy_stay_loaded(void) {
  const char *path = copy_path(&copy_own), *slash = strrchr(path, '/');
  /* With the module's names made global, a C module that is loaded later calls this copy, and not
   * the libtram that it was linked with. A file that only contains Tram has names of its own, which
   * are not ours to publish. */
  bool publish = copy_first() == &copy_own && strcmp(slash ? slash + 1 : path, "tram.so") == 0;
  /* Naming dlopen would earn every statically linked program a warning from glibc. */
  void *(*reopen)(const char *, int) = (void *(*)(const char *, int))dlsym(RTLD_DEFAULT, "dlopen");
  int flags = RTLD_NOW | RTLD_NOLOAD | RTLD_NODELETE | (publish ? RTLD_GLOBAL : 0);
  /* That fails for the program itself, which stays anyway; the host must not find our error. */
  if (!reopen || !reopen(path, flags)) (void)dlerror();
}
