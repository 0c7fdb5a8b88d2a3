#!/bin/sh
# Usage: make-secrets.sh FOLDER
# Makes each password once, and hands it on in the form that its users read. Each subfolder is a
# volume that one service mounts; that keeps the files private, as the services' users differ.
set -eu
cd "$1"
umask 022

for file in redis/password prometheus/token grafana/password; do
    if [ ! -s "$file" ]; then
        od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$file"
    fi
done

printf 'requirepass %s\n' "$(cat redis/password)" >redis/password.conf
printf 'redis_password = "%s"\ntoken = "%s"\n' "$(cat redis/password)" "$(cat prometheus/token)" \
    >hopwatch/settings.toml
