//! The dashboard's files. `npm run build` makes them from `gateways/web/dashboard`.

/// The media type and the content of the file at this path.
pub fn find(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("../assets/index.html")),
        "/dashboard.js" => {
            ("text/javascript; charset=utf-8", include_str!("../assets/dashboard.js"))
        }
        "/dashboard.css" => ("text/css; charset=utf-8", include_str!("../assets/dashboard.css")),
        "/icon.svg" => ("image/svg+xml", include_str!("../assets/icon.svg")),
        "/licenses.txt" => ("text/plain; charset=utf-8", include_str!("../assets/licenses.txt")),
        _ => return None,
    })
}
