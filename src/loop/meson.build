sources += files('cpus.c', 'offload.c', 'timer.c', 'worker.c')

liburing = dependency('liburing', version: '>= 2.2', required: get_option('io_uring'))
deps += liburing
sources += files(liburing.found() ? 'ring.c' : 'ring_none.c')
