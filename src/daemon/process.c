#include "daemon/process.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/mem.h"
#include "config/number.h"

static int parent_fd = -1;
static char *pidfile;

static bool fail(char **error, const char *action, const char *object)
{
	*error = xasprintf("cannot %s %s: %s", action, object, strerror(errno));
	return false;
}

bool daemon_switch_user(const char *user, char **error)
{
	const struct passwd *account = getpwnam(user);

	if (!account) {
		*error = xasprintf("there is no system user \"%s\"", user);
		return false;
	}

	uid_t uid = account->pw_uid;
	gid_t gid = account->pw_gid;
	if (getuid() == uid && geteuid() == uid)
		return true;
	if (initgroups(user, gid) != 0 || setgid(gid) != 0 || setuid(uid) != 0)
		return fail(error, "switch to user", user);
	return true;
}

bool daemon_detach(char **error)
{
	int ends[2];
	pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
	char ready;

	if (child < 0)
		return fail(error, "go into", "the background");
	if (child > 0) {
		close(ends[1]);
		_exit(read(ends[0], &ready, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
	}
	close(ends[0]);
	parent_fd = ends[1];
	setsid();
	return true;
}

void daemon_ready(void)
{
	if (parent_fd < 0)
		return;

	int nothing = open("/dev/null", O_RDWR);
	for (int fd = STDIN_FILENO; nothing >= 0 && fd <= STDERR_FILENO; fd++)
		dup2(nothing, fd);
	if (nothing > STDERR_FILENO)
		close(nothing);
	dprintf(parent_fd, "\n");
	close(parent_fd);
	parent_fd = -1;
}

/* A file that holds anything but a process id is someone else's, and is left alone. */
static bool remove_if_stale(const char *path, char **error)
{
	FILE *file = fopen(path, "re");
	char line[32] = "";
	int64_t pid = 0;

	if (!file)
		return errno == ENOENT || fail(error, "read pidfile", path);
	if (fgets(line, sizeof(line), file))
		line[strcspn(line, "\n")] = '\0';
	fclose(file);
	if (*line && (!parse_count(line, &pid) || pid > INT32_MAX)) {
		*error = xasprintf("pidfile %s holds no process id", path);
		return false;
	}
	/*
	 * The file may name this very process, since in a container each run gets the same process
	 * id.
	 */
	if (pid > 0 && pid != getpid() && (kill((pid_t)pid, 0) == 0 || errno == EPERM)) {
		*error = xasprintf("pidfile %s names process %s, which is running", path, line);
		return false;
	}
	return unlink(path) == 0 || fail(error, "remove pidfile", path);
}

bool pidfile_create(const char *path, char **error)
{
	if (!remove_if_stale(path, error))
		return false;

	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
	if (fd < 0)
		return fail(error, "create pidfile", path);
	pidfile = xstrdup(path);

	bool written = dprintf(fd, "%d\n", getpid()) > 0 || fail(error, "write pidfile", path);
	close(fd);
	return written;
}

void pidfile_remove(void)
{
	if (pidfile)
		unlink(pidfile);
	free(pidfile);
	pidfile = NULL;
}
