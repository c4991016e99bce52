// Preloaded into rdbfs to stand in for other filesystems, and to act at an exact moment. Variables choose what it does:
//   SHIM_MID_SCAN   a command to run before the first read in the third MiB of a file
//   SHIM_MID_SAVE   a command to run before the first fsync of a file
//   SHIM_DIR_FSYNC  the errno of every fsync of a directory
//   SHIM_NFS        flock wants a descriptor that is open for writing, or for reading if the lock is shared
//   SHIM_NO_LINKS   hard links cannot be made
//   SHIM_NO_THREAD  the thread of this name cannot start others; with "saved", none can after an fsync
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

__attribute__((constructor)) static void spare_other_programs(void) { unsetenv("LD_PRELOAD"); }

static int fail(int error) {
  errno = error;
  return -1;
}

static void run_once(const char *variable, atomic_flag *has_run) {
  const char *command = getenv(variable);
  if (command && !atomic_flag_test_and_set(has_run) && system(command) != 0) abort();
}

ssize_t pread64(int fd, void *buf, size_t count, off64_t offset) {
  static atomic_flag has_run;
  if (offset >> 20 == 2) run_once("SHIM_MID_SCAN", &has_run);
  return REAL(pread64)(fd, buf, count, offset);
}

static atomic_bool has_synced;

int fsync(int fd) {
  static atomic_flag has_run;
  has_synced = 1;
  struct stat file;
  if (fstat(fd, &file) != 0) return -1;
  if (S_ISREG(file.st_mode)) run_once("SHIM_MID_SAVE", &has_run);
  if (S_ISDIR(file.st_mode) && getenv("SHIM_DIR_FSYNC")) return fail(atoi(getenv("SHIM_DIR_FSYNC")));
  return REAL(fsync)(fd);
}

int flock(int fd, int operation) {
  int mode = fcntl(fd, F_GETFL) & O_ACCMODE;
  int is_unfit = (operation & LOCK_EX && mode == O_RDONLY) || (operation & LOCK_SH && mode == O_WRONLY);
  return is_unfit && getenv("SHIM_NFS") ? fail(EBADF) : REAL(flock)(fd, operation);
}

int linkat(int from_dir, const char *from, int to_dir, const char *to, int flags) {
  return getenv("SHIM_NO_LINKS") ? fail(EPERM) : REAL(linkat)(from_dir, from, to_dir, to, flags);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument) {
  const char *barred = getenv("SHIM_NO_THREAD");
  char name[16];
  if (barred && has_synced && strcmp(barred, "saved") == 0) return EAGAIN;
  if (barred && pthread_getname_np(pthread_self(), name, sizeof name) == 0 && strcmp(name, barred) == 0) return EAGAIN;
  return REAL(pthread_create)(thread, attributes, start, argument);
}
