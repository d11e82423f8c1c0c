/* libFuzzer's entry points. */
#include "target.h"

#include "base/log.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

void add_seed(struct span seed)
{
	static unsigned count;
	char *path = xasprintf("%s/seed-%u", getenv("PGENCORE_SEEDS"), ++count);
	FILE *file = fopen(path, "wb");

	require(file && fwrite(seed.data, 1, seed.len, file) == seed.len && fclose(file) == 0);
	free(path);
}

void add_seed_from(struct buf *seed)
{
	add_seed(buf_span(seed));
	buf_release(seed);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	char *error;

	(void)argc;
	(void)argv;
	require(log_configure(&(struct log_options){ .quiet = true }, &error));
	if (getenv("PGENCORE_SEEDS"))
		target_seeds();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	target_run((struct span){ (const char *)data, size });
	return 0;
}
