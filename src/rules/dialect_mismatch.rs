use super::Page;

pub const PAGE: Page = Page {
    title: "The client's dialect is not the database's",
    why: "",
    example: "",
    fix: "",
};
