// Stands for an earlier release of the library.
const char *crfdr_version(void) { return "0.1.0"; }
