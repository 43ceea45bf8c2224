/* A simulator in lock-step with the service: it turns back once the lower bound is under its reserve.
 *
 *     cc examples/simulator_loop.c -o simulator_loop -lcurl -lm && ./simulator_loop [URL]
 */
#include <curl/curl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RESERVE_S 900.0
#define CURRENT_A 2.0

static const char *service = "http://127.0.0.1:8000";
static char reply[65536];

/* Stands in for your simulator: a cell under a steady load. */
static double plant_voltage_v(double time_s) {
    double charge_c = 7856.3 - CURRENT_A * time_s;
    double soc = (charge_c - 79.3) / 7777;
    double drop_v = CURRENT_A * (0.1237 - 0.0698 * exp(-time_s / 1.03) - 0.0539 * exp(-time_s / 12.6));
    return charge_c / (27.06 + 2079.9 * soc + 1.2 * pow(soc, 2) - 230 * pow(soc, 3)) - drop_v;
}

static size_t keep(char *data, size_t size, size_t count, void *unused) {
    (void)unused;
    if (strlen(reply) + size * count >= sizeof reply) return 0;
    strncat(reply, data, size * count);
    return size * count;
}

/* Leaves the JSON in `reply`, or ends the program with the cause. */
static void call(CURL *curl, const char *method, const char *path, const char *body) {
    char url[1024];
    long status = 0;
    snprintf(url, sizeof url, "%s/v1/batteries/c-example%s", service, path);
    reply[0] = '\0';
    curl_easy_setopt(curl, CURLOPT_URL, url);
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body);
    CURLcode result = curl_easy_perform(curl);
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    if (result != CURLE_OK || status >= 300) {
        fprintf(stderr, "%s %s: %s\n", method, url, result == CURLE_OK ? reply : curl_easy_strerror(result));
        exit(1);
    }
}

/* NAN where the field is absent or null, which is not the same as 0. Flight software would use a JSON library. */
static double number(const char *quoted_name) {
    const char *field = strstr(reply, quoted_name);
    double value;
    return field && sscanf(field + strlen(quoted_name), " : %lf", &value) == 1 ? value : NAN;
}

int main(int argc, char **argv) {
    if (argc > 1) service = argv[1];
    CURL *curl = curl_easy_init();
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/json");
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, keep);
    curl_easy_setopt(curl, CURLOPT_NOPROXY, "127.0.0.1,localhost");
    curl_easy_setopt(curl, CURLOPT_TIMEOUT, 60L);
    if (getenv("PROGNOSER_API_KEY")) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, getenv("PROGNOSER_API_KEY"));
    }

    call(curl, "PUT", "", "{\"model\": \"rover-cell\", \"cutoff_v\": 3.0}");
    if (!isnan(number("\"time_s\""))) /* It has telemetry and our clock starts again, so this is a new discharge. */
        call(curl, "POST", "/runs", "{\"keep_health\": false}");

    for (int time_s = 0; time_s < 3600; time_s += 10) {
        char sample[128];
        snprintf(sample, sizeof sample, "{\"time_s\": %d, \"voltage_v\": %.4f, \"current_a\": %.3f}", time_s,
                 plant_voltage_v(time_s), CURRENT_A);
        call(curl, "POST", "/telemetry?wait=true", sample);
        double lower_s = number("\"rul_lower_s\"");
        if (!isnan(lower_s)) printf("at %d s: at least %.0f s left\n", time_s, lower_s);
        if (lower_s < RESERVE_S) {
            printf("Turning back at %d s.\n", time_s);
            break;
        }
    }
    curl_slist_free_all(headers);
    curl_easy_cleanup(curl);
    return 0;
}
