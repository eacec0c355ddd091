// Preloaded into the program, this makes a local disk behave like a cluster's. The environment chooses how:
//   FAULT_CALL, FAULT_FILE, FAULT_RANK  close or fsync fails with EDQUOT, on that rank, for names with that text
//   FAULT_NFS                           the disk calls itself NFS
//   FAULT_LOCKS                         every lock is granted, as on another node under Lustre's localflock
//   FAULT_RENAME                        the process is killed before its rename of that number, from 1
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int is_set_to(const char* name, const char* value) {
  return getenv(name) && value && strcmp(getenv(name), value) == 0;
}

static int must_fail(const char* call, int file) {
  const char* rank = getenv("OMPI_COMM_WORLD_RANK") ? getenv("OMPI_COMM_WORLD_RANK") : getenv("PMI_RANK");
  if (!is_set_to("FAULT_CALL", call) || !is_set_to("FAULT_RANK", rank)) return 0;
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  return readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("FAULT_FILE"));
}

static int over_quota(void) {
  errno = EDQUOT;
  return -1;
}

int close(int file) {
  const int fails = must_fail("close", file);
  const int result = REAL(close)(file);
  return fails ? over_quota() : result;
}

int fsync(int file) {
  return must_fail("fsync", file) ? over_quota() : REAL(fsync)(file);
}

int fstatfs(int file, struct statfs* disk) {
  const int result = REAL(fstatfs)(file, disk);
  disk->f_type = getenv("FAULT_NFS") ? NFS_SUPER_MAGIC : EXT4_SUPER_MAGIC;
  return result;
}

int fcntl(int file, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  return command == F_SETLK && getenv("FAULT_LOCKS") ? 0 : REAL(fcntl)(file, command, argument);
}

int rename(const char* from, const char* to) {
  static int count = 0;
  if (getenv("FAULT_RENAME") && ++count == atoi(getenv("FAULT_RENAME"))) raise(SIGKILL);
  return REAL(rename)(from, to);
}
